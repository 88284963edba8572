"""The picture of a whole network in 3D, in parallel projection."""

from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.viewing.colouring import LINE_COLOUR, TRACE_COLOUR, Colouring
from dfnagg.viewing.raster import HIDDEN, VISIBLE, Raster, fill_polygons, mark_lines
from dfnagg.viewing.scene import LineChoices, Scene

#: (rows, columns, 4): red, green, blue and opacity, each from 0 to 1.
Image = NDArray[np.float32]

#: With more traces than this, they are thin and the hidden ones are left out.
_FEW_TRACES = 300
#: With no more sheets than this, their outlines are bold.
_FEW_SHEETS = 300
#: With this many sheets, their outlines are faint.
_MANY_SHEETS = 3000
#: Unless asked for, edges are left out when a cell in view averages no more pixels than this.
_CROWDED_PIXELS = 60
#: The pixels that are left clear round the box.
_MARGIN = 4
#: The direction to the light: right, up and towards the viewer.
_LIGHT = (-0.3, 0.45, 0.84)
#: Corner 4i + 2j + k of the box is at (x_i, y_j, z_k), so these are the bits of a corner's number for x, y and z.
_AXIS_BITS = (4, 2, 1)
#: An edge of the box gets no labels if it is shorter than this share of the picture.
_SHORTEST_LABELLED = 0.12


class Camera(NamedTuple):
    """A parallel projection that fits a box into an image."""

    origin: Floats  # (3,) the box's low corner
    directions: Floats  # (3, 3) unit vectors: right, up and towards the viewer
    low: Floats  # (3,) how far the box reaches from the origin against each direction, as a negative distance
    scale: float  # pixels for each unit of length
    width: int  # of the image, in pixels
    height: int

    @classmethod
    def facing(cls, box: Floats, view: tuple[float, float], pixels: int) -> "Camera":
        """The camera at an elevation and an azimuth in degrees, in whose image the box (2, 3) is `pixels` across."""
        directions = _view_directions(*view)
        corners = (_box_corners(box) - box[0]) @ directions.T
        extent = np.ptp(corners, axis=0)
        scale = pixels / max(extent[:2].max(), 1e-3 * extent[2])  # finite even for a thin box that is seen end on
        width, height = (extent[:2] * scale).astype(int) + 2 * _MARGIN
        return cls(box[0], directions, corners.min(axis=0), scale, width, height)

    def to_pixels(self, points: Floats) -> Floats:
        """The column, the row and the nearness of points (..., 3)."""
        return np.asarray(((points - self.origin) @ self.directions.T - self.low) * self.scale + _MARGIN, np.float64)


def _view_directions(elevation: float, azimuth: float) -> Floats:
    elevation, azimuth = np.radians([elevation, azimuth])
    towards = np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    return np.array([right, np.cross(towards, right), towards])


def _box_corners(box: Floats) -> Floats:
    return np.array(list(product(*box.T)))


def draw_spatial(
    axes: Axes, scene: Scene, colouring: Colouring, lines: LineChoices, view: tuple[float, float], pixels: int
) -> Camera:
    """Draw the scene and its box from a `view`, about `pixels` across. The axes count the returned camera's pixels."""
    camera = Camera.facing(scene.layout.box, view, pixels)
    corners = np.column_stack([camera.to_pixels(scene.corners), colouring.values])
    raster = fill_polygons(corners, scene.offsets, camera.height, camera.width)
    front_sheet = np.where(raster.polygon >= 0, scene.sheet[raster.polygon], -1)

    image = _shaded_image(raster, front_sheet, colouring, _illumination(scene, camera))
    has_edges = _has_room_for_edges(raster) if lines.edges is None else lines.edges
    if has_edges and scene.is_mesh:
        _blend(image, _borders(raster.polygon), LINE_COLOUR, 0.45)
    _draw_outlines(image, front_sheet, scene.layout.sheets)
    if lines.traces:
        traces = scene.traces
        are_few = len(traces) <= _FEW_TRACES
        radius = max(1, pixels // 900) if are_few else pixels // 2400
        ends = camera.to_pixels(scene.layout.trace_ends[traces])
        marks = mark_lines(ends, scene.layout.trace_sheets[traces], front_sheet, raster.nearness, radius)
        if are_few and not scene.is_mesh:
            _blend(image, marks == HIDDEN, TRACE_COLOUR, 0.22)
        _blend(image, marks == VISIBLE, TRACE_COLOUR, 1.0)

    axes.imshow((255 * image).astype(np.uint8), origin="lower", extent=(0, camera.width, 0, camera.height), zorder=1)
    _draw_box(axes, scene.layout.box, camera, pixels)
    # The margins are for the box's labels.
    axes.set(xlim=(-0.1 * pixels, camera.width + 0.06 * pixels), ylim=(-0.08 * pixels, camera.height + 0.01 * pixels))
    axes.set_axis_off()
    return camera


def _illumination(scene: Scene, camera: Camera) -> Floats:
    """The cosine of the angle between each sheet's normal and the light, on whichever side is lit."""
    normals = np.cross(scene.layout.axes[:, 0], scene.layout.axes[:, 1])
    cosines: Floats = np.abs(normals @ (np.array(_LIGHT) @ camera.directions))
    return cosines


def _shaded_image(raster: Raster, front_sheet: Ints, colouring: Colouring, illumination: Floats) -> Image:
    """The colours of the polygons, darker on sheets that face away from the light, on a clear background."""
    is_covered = raster.polygon >= 0
    image = np.ones((*is_covered.shape, 4), np.float32)
    image[..., 3] = is_covered
    # Shading tells planes apart, but must stay faint where colours are to be read off a scale.
    strength = 0.3 if colouring.scale is None else 0.22
    brightness = 1 - strength * (1 - illumination)
    image[is_covered, :3] = colouring.rgb(raster.value[is_covered]) * brightness[front_sheet[is_covered], None]
    return image


def _has_room_for_edges(raster: Raster) -> bool:
    covered_pixels = np.count_nonzero(raster.polygon >= 0)
    return bool(covered_pixels > _CROWDED_PIXELS * len(np.unique(raster.polygon)))


def _draw_outlines(image: Image, front_sheet: Ints, sheet_count: int) -> None:
    outlines = _borders(front_sheet)
    if sheet_count <= _FEW_SHEETS:  # two pixels wide, and so bolder than the edges of cells
        outlines |= np.roll(outlines, -1, axis=0) | np.roll(outlines, -1, axis=1)
    _blend(image, outlines, LINE_COLOUR, 0.8 if sheet_count < _MANY_SHEETS else 0.35)


def _borders(labels: Ints) -> Bools:
    """Whether each pixel's label differs from that of the pixel below it or to its left."""
    borders = np.zeros(labels.shape, bool)
    borders[1:] |= labels[1:] != labels[:-1]
    borders[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return borders


def _blend(image: Image, where: Bools, colour: str, opacity: float) -> None:
    image[where, :3] = (1 - opacity) * image[where, :3] + opacity * np.array(to_rgb(colour))
    image[where, 3] = 1


def _draw_box(axes: Axes, box: Floats, camera: Camera, pixels: int) -> None:
    """Draw the box's twelve edges, and label one outer edge along each axis.

    The three edges that meet at the corner nearest to the viewer go in front of the image, and the rest behind it.
    """
    corners = camera.to_pixels(_box_corners(box))[:, :2]
    towards_viewer = camera.directions[2]
    nearest = sum(bit for bit, component in zip(_AXIS_BITS, towards_viewer, strict=True) if component > 0)
    for axis, bit in enumerate(_AXIS_BITS):
        for start in _edge_starts(bit):
            end = start | bit
            is_in_front = nearest in (start, end)
            axes.plot(*corners[[start, end]].T, color="0.55", linewidth=0.5, zorder=2 if is_in_front else 0)
        _label_axis(axes, box, axis, corners, pixels)


def _edge_starts(bit: int) -> list[int]:
    """The corners at the low ends of the box's four edges along one axis."""
    return [corner for corner in range(8) if not corner & bit]


def _label_axis(axes: Axes, box: Floats, axis: int, corners: Floats, pixels: int) -> None:
    """Write an axis's name and range beside the lowest of its edges, or the leftmost if they are upright.

    `corners` (8, 2) are the box's, in pixels.
    """
    bit = _AXIS_BITS[axis]
    along = corners[bit] - corners[0]
    length = float(np.linalg.norm(along))
    if length < _SHORTEST_LABELLED * pixels:
        return
    outward = np.array([along[1], -along[0]]) / length
    if outward @ [0.1, 1] > 0:
        outward *= -1
    starts = corners[_edge_starts(bit)]
    start = starts[((starts - corners.mean(axis=0)) @ outward).argmax()]

    alignment = _alignment(outward)
    offset = (0.03 if alignment == "center" else 0.012) * pixels * outward
    low, high = _range_labels(box[0, axis], box[1, axis])
    # The numbers are moved in from the ends by about half their width, as a share of the edge.
    inset = min(0.007 * max(len(low), len(high), 5) * pixels / length, 0.2)
    for share, text, size in ((inset, low, 8), (0.5, "xyz"[axis], 10), (1 - inset, high, 8)):
        x, y = start + share * along + offset
        axes.text(x, y, text, ha=alignment, va="center", color="0.25", fontsize=size)


def _alignment(outward: Floats) -> str:
    """The horizontal alignment that keeps a label clear of its edge, which is on the side opposite to `outward`."""
    if outward[0] < -0.9:
        return "right"
    return "left" if outward[0] > 0.9 else "center"


def _range_labels(low: float, high: float) -> list[str]:
    """The two ends as text, rounded to about four digits of their difference, and with no exponent if avoidable."""
    digits = 4 + int(np.log10(1 + max(abs(low), abs(high)) / abs(high - low)))
    rounded = (float(f"{end:.{digits}g}") for end in (low, high))
    return [f"{end:.12g}" for end in rounded]

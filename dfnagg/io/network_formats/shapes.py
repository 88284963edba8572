from dfnagg.geometry.shapes import DISC_VERTICES as DISC_VERTICES  # ALIAS
from dfnagg.geometry.shapes import EQUAL_AREA_FACTOR  # ALIAS
from dfnagg.geometry.shapes import MAX_VERTICES as MAX_VERTICES  # ALIAS
from dfnagg.geometry.shapes import dip_normals as dip_normals  # ALIAS
from dfnagg.geometry.shapes import pole_normals as pole_normals  # ALIAS
from dfnagg.geometry.shapes import unit_outlines as unit_outlines  # ALIAS
from dfnagg.io.network_formats.reader_checks import check_declared as check_declared  # ALIAS
from dfnagg.io.network_formats.reader_checks import check_found as check_found  # ALIAS
from dfnagg.io.network_formats.reader_checks import positions_of_ids, refuse_extrude  # ALIAS
from dfnagg.io.network_formats.reader_checks import too_many as too_many  # ALIAS

EQUAL_AREA = EQUAL_AREA_FACTOR  # ALIAS
check_flat_only = refuse_extrude  # ALIAS
positions = positions_of_ids  # ALIAS

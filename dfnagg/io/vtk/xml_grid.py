from dfnagg.io.vtk.xml_writer import write_grid as write_grid  # ALIAS

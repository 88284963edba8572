__import__("sys").modules[__name__] = __import__("importlib").import_module("dfnagg.io.vtk.xml_writer")  # ALIAS

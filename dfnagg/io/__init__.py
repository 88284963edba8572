"""Reading and writing files, with one module for each format. `networks` and `meshes` choose among the formats.

Throughout the readers, `content` is a file's bytes and `name` is what messages call that file.
"""

"""The formats of networks, one to a module. `io.networks` chooses among them."""

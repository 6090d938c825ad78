"""One module per back end. `registry` lists them."""

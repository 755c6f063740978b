"""What crosses a bridge: forces, masses, vehicles, standard trains and the road under them."""

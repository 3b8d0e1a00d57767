"""Countries and regions: their shapes, the places that they hold, and means over them."""

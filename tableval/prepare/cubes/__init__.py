"""Tables and arrays in one form, places by layers, whose values are read and worked on in dense blocks."""

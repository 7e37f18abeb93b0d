"""Geography: JIS mesh codes, the shapes of cells, and which cells and sites are near which.

A cell is a patch of ground for which population is reported. A site is a shop. A zone is a polygon
that an operator has drawn. Positions are WGS 84 degrees.
"""

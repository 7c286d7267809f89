"""Shapes with holes, materials and named places, on curved triangles and tetrahedra."""

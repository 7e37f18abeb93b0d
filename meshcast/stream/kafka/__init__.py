"""`serve --kafka`. `docs/operations.md` has the picture of its topics and stages."""

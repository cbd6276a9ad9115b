"""The pages, each named for its address, and the `tiles` and `downloads` of products."""

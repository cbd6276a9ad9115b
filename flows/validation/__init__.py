"""Score the products: `scheduled` finds and fetches the references, and `scoring` compares them with one
time's products.
"""

"""What a site could sell of what it does not stock.

After Hirosawa and Goto, "A Study on Potential Sales Prediction Method of Merchandise Using
Aggregation Based on Merchandise Shipping Patterns".

`ratings` turns sales into a (site, item) matrix, `clusters` groups the items, and `filtering`
fills the empty cells from the `neighbours` of each site. `suggestions` runs these steps.
"""

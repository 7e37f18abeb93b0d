"""What a site could sell of what it does not stock.

After Hirosawa and Goto, "A Study on Potential Sales Prediction Method of Merchandise Using
Aggregation Based on Merchandise Shipping Patterns".
"""

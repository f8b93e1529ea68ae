"""Tables of pairs with a number: distances, lane costs and inbound costs, wide or long, joined by ids."""

"""Short names for the metrics and keys of the paper's sweeps, and for the directions of a trend."""

POA, CONGESTION, DEPLOYMENT = "price_of_anarchy", "mean_congestion", "deployment_cost"
RRHS, SINR, WEIGHT = "sites.pick", "radio.sinr_db", "mvnos.price_weight.high"
PRICE, ACCESS_RATE = "pricing.mean_price", "radio.access_rate"
RISES, FALLS = 1, -1

"""Writes examples/baskets.csv: shopping baskets, each for one or two of five meals."""

import numpy as np
import pandas as pd

from bench.service import TARGET

STAPLES = ["milk", "bread", "bananas", "kitchen roll"]
MEALS = [
    ["tortillas", "salsa", "avocados", "black beans", "limes", "sour cream", "jalapeños"],
    ["flour", "sugar", "butter", "eggs", "vanilla", "baking powder", "icing"],
    ["charcoal", "sausages", "burger buns", "ketchup", "corn cobs", "mustard", "beer"],
    ["spaghetti", "tinned tomatoes", "parmesan", "basil", "garlic", "olive oil", "red wine"],
    ["sushi rice", "nori", "salmon", "soy sauce", "wasabi", "pickled ginger", "cucumber"],
]
BASKETS = 150


def baskets() -> pd.DataFrame:
    g = np.random.default_rng(0)
    items = STAPLES + [item for meal in MEALS for item in meal]
    means = pd.DataFrame(0.02, index=items, columns=[f"basket {at + 1}" for at in range(BASKETS)])
    means.loc[STAPLES] = 0.6
    for basket in means:
        for meal in g.choice(len(MEALS), g.integers(1, 3), replace=False):
            means.loc[MEALS[meal], basket] += g.uniform(0.7, 1.5) * np.linspace(3, 1, 7)
    return pd.DataFrame(g.poisson(means), index=means.index, columns=means.columns)


if __name__ == "__main__":
    baskets().to_csv(TARGET.parent / "examples/baskets.csv", index_label="item")

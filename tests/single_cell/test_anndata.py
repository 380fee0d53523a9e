"""An AnnData goes in whole, and scanpy draws what comes back."""

import tempfile
import unittest

import anndata
import matplotlib
import numpy as np
import scanpy
import scipy.sparse

from nmf_service import Client

matplotlib.use("agg")


def cells():
    """Of three types. Genes 0-9, 10-19 and 20-29 mark them."""
    types = np.arange(300) % 3
    means = 1 + 15.0 * (np.arange(120) // 10 == types[:, None])
    counts = scipy.sparse.csr_matrix(np.random.default_rng(0).poisson(means).astype(np.float32))
    adata = anndata.AnnData(counts, obs={"type": types})
    adata.obs_names = [f"cell{at}" for at in range(300)]
    adata.var_names = [f"gene{at}" for at in range(120)]
    return adata


class AnnData(unittest.TestCase):
    def assert_has_the_types(self, adata):
        usages, parts, found = adata.obsm["X_nmf"], adata.varm["nmf"], adata.uns["nmf"]
        order = usages[:3].argmax(axis=1)
        np.testing.assert_array_equal(usages.argmax(axis=1), order[adata.obs["type"]])
        for kind, component in enumerate(order):
            markers = {f"gene{10 * kind + at}" for at in range(10)}
            self.assertEqual(set(adata.var_names[np.argsort(-parts[:, component])[:10]]), markers)
            self.assertEqual(set(found["names"][f"component_{component + 1}"][:10]), markers)

    def test_results_land_where_scanpy_draws_them_and_are_saved(self):
        adata = cells()
        Client().fit(adata, 3, preset="gene_programs", top_features=40)
        self.assertEqual(np.count_nonzero(adata.varm["nmf"].any(axis=1)), 40)
        with tempfile.NamedTemporaryFile(suffix=".h5ad") as file:
            adata.write_h5ad(file.name)
            adata = anndata.read_h5ad(file.name)
        self.assert_has_the_types(adata)
        drawn = scanpy.pl.embedding(adata, "nmf", color="type", show=False)
        self.assertEqual(len(drawn.collections[0].get_offsets()), 300)
        panels = scanpy.pl.rank_genes_groups(adata, key="nmf", n_genes=5, show=False)
        self.assertEqual([len(panel.texts) for panel in panels], [5] * 3)

    def test_a_layer_the_raw_counts_and_a_backed_file(self):
        adata = cells()
        adata.layers["counts"], adata.raw = adata.X.copy(), adata.copy()
        adata = adata[:, 40::-1].copy()
        adata.X = adata.X.toarray() - 5
        for layer in ("counts", "raw"):
            Client().fit(adata, 3, layer=layer)
            self.assert_has_the_types(adata)
        self.assertRaisesRegex(ValueError, "counts", Client().fit, adata, 3, layer="count")
        with tempfile.NamedTemporaryFile(suffix=".h5ad") as file:
            cells().write_h5ad(file.name)
            backed = anndata.read_h5ad(file.name, backed="r")
            Client().fit(backed, 3)
            self.assert_has_the_types(backed)

    def test_an_upload_keeps_its_cells_as_the_samples_and_a_wrong_job_is_refused(self):
        adata, client = cells(), Client()
        job = client.fit(client.upload(adata), 3, top_features=40)
        client.annotate(adata, job)
        self.assert_has_the_types(adata)
        by_columns = client.fit(adata.to_df(), 3)
        self.assertRaisesRegex(ValueError, "samples", client.annotate, adata, by_columns)
        adata.var_names = adata.var_names.str.upper()
        self.assertRaisesRegex(ValueError, "variables", client.annotate, adata, job)

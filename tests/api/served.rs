//! The scale and the order of the served components, and the claims made of them.

use ndarray::{Array1, Array2, Axis, array};
use serde_json::{Value, json};

use crate::support::data::{self, uniform};
use crate::support::{Server, changed, link, number, warns};

fn shares(server: &Server, job: &Value) -> Array1<f64> {
    let items = server.get(link(job, "components")).json()["items"].clone();
    items.as_array().unwrap().iter().map(|item| item["share"].as_f64().unwrap()).collect()
}

#[test]
fn components_are_balanced_and_ordered_by_their_share_of_the_cells_that_count() {
    let server = Server::start();
    let v = uniform(40, 4, 1).mapv(|x| x.powi(4)).dot(&uniform(4, 25, 2)) * 1e4 + 1.0;
    let weights = uniform(40, 25, 3).mapv(|x| if x < 0.4 { 0.0 } else { x });
    let request = json!({"matrix": data::rows(&v), "rank": 4});
    for more in [
        json!({}),
        json!({"loss": "kl"}),
        json!({"solver": "apbb2"}),
        json!({"restarts": 3}),
        json!({"weights": data::rows(&weights)}),
    ] {
        let job = server.succeed(&changed(&request, &more));
        let (w, h) = (server.factor(&job, "w"), server.factor(&job, "h"));
        let squares = |x: &Array2<f64>, axis| (x * x).mean_axis(Axis(axis)).unwrap();
        assert!(
            (squares(&w, 0) / squares(&h, 1)).iter().all(|ratio| (ratio - 1.0).abs() < 1e-9),
            "{more}"
        );
        let counted = weights.mapv(|weight| f64::from(weight > 0.0 || more["weights"].is_null()));
        let masses = (counted.dot(&h.t()) * &w).sum_axis(Axis(0));
        assert!(masses.iter().is_sorted_by(|a, b| a >= b), "{masses}");
        assert!(
            (&masses / masses.sum() - shares(&server, &job)).iter().all(|miss| miss.abs() < 1e-12)
        );
    }
}

#[test]
fn a_given_factor_keeps_its_order() {
    let server = Server::start();
    let job = server.succeed(&json!({"matrix": [[1, 0], [0, 9]], "w0": [[1e50, 0], [0, 1e50]]}));
    assert!(data::norm(&(server.factor(&job, "w") - array![[1.0, 0.0], [0.0, 3.0]])) < 1e-12);
}

#[test]
fn the_largest_entry_of_h_gives_a_documents_topic() {
    let Some(folder) = data::outside("bench") else { return };
    let entries = data::entries(".mtx", &std::fs::read(folder.join("bbcsport.mtx")).unwrap());
    let classes = std::fs::read_to_string(folder.join("bbcsport.classes")).unwrap();
    let classes = classes.lines().filter(|line| !line.starts_with('%'));
    let classes: Vec<usize> =
        classes.map(|line| line.split(' ').nth(1).unwrap().parse().unwrap()).collect();
    let mut v = Array2::<f64>::zeros((
        entries.iter().map(|entry| entry.0).max().unwrap() + 1,
        classes.len(),
    ));
    entries.iter().for_each(|&(i, j, count)| v[[i, j]] = count);
    for mut term in v.rows_mut() {
        term *= 1.0
            + (classes.len() as f64 / term.iter().filter(|&&count| count > 0.0).count() as f64)
                .ln();
    }
    v /= &(&v * &v).sum_axis(Axis(0)).mapv(f64::sqrt);

    let server = Server::start();
    let job = server.succeed(&json!({"matrix_id": server.upload(data::to_npy(&v)), "rank": 5}));
    let mut joint = Array2::<f64>::zeros((5, 5));
    for (usages, &class) in server.factor(&job, "h").columns().into_iter().zip(&classes) {
        let topic = (0..5).max_by(|&a, &b| usages[a].total_cmp(&usages[b])).unwrap();
        joint[[topic, class]] += 1.0 / classes.len() as f64;
    }
    let entropy = |p: Array1<f64>| p.iter().filter(|&&p| p > 0.0).map(|p| -p * p.ln()).sum::<f64>();
    let apart = entropy(joint.sum_axis(Axis(0))) + entropy(joint.sum_axis(Axis(1)));
    let nmi = 2.0 * (apart - entropy(joint.into_iter().collect())) / apart;
    assert!(nmi > 0.85, "{nmi}");
}

#[test]
fn a_target_that_ends_a_fit_is_met_by_its_factors() {
    let (server, v) = (Server::start(), array![[4.0, 1.0, 2.0], [3.0, 4.0, 7.0], [1.0, 5.0, 8.0]]);
    let job = server.succeed(&json!({
        "matrix": data::rows(&v), "w0": [[3, 2], [1, 2], [2, 2]], "h0": [[3, 3, 3], [1, 2, 1]],
        "loss": "kl", "target_error": 0.04,
    }));
    assert_eq!(job["result"]["stop_reason"], "target_error");
    assert!(data::norm(&(server.product(&job) - &v)) <= 0.04 * data::norm(&v));
}

#[test]
fn an_empty_component_of_the_start_is_put_to_work_however_many_rows_there_are() {
    let server = Server::start();
    for rows in [1000, 100_000] {
        let (v, mut w) = (uniform(rows, 3, 1).dot(&uniform(3, 20, 2)), uniform(rows, 3, 3));
        w.column_mut(2).fill(0.0);
        let [v, w] = [v, w].map(|x| server.upload(data::to_npy(&x)));
        let job = server.succeed(&json!({"matrix_id": v, "w0_id": w, "target_error": 1e-3}));
        assert!(
            number(&job, "relative_error") <= 1e-3 && !warns(&job, "redundant_components"),
            "{job}"
        );
    }
}

#[test]
fn a_lower_rank_is_said_to_fit_as_well_only_if_it_does() {
    let server = Server::start();
    let mut spiked =
        (uniform(30, 6, 1).mapv(|x| x.powi(4)).dot(&uniform(6, 20, 2)) * 10.0).mapv(f64::round);
    spiked[[3, 4]] = 1e6;
    let rank_one = json!([[1, 2, 3], [2, 4, 6]]);
    for (request, is_redundant) in [
        (json!({"matrix": rank_one, "rank": 2}), true),
        (json!({"matrix": rank_one, "rank": 2, "loss": "kl"}), true),
        (json!({"matrix": rank_one, "rank": 2, "sum_to_one": "h_columns"}), false),
        (json!({"matrix": data::rows(&spiked), "rank": 6, "loss": "kl"}), false),
    ] {
        let job = server.succeed(&request);
        assert_eq!(warns(&job, "redundant_components"), is_redundant, "{job}");
    }
}

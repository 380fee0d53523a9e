//! Restarts, and the choice of rank.

use serde_json::{Value, json};

use crate::support::{Server, changed, data, endless, link, number, warns};

fn survey(server: &Server, job: &Value) -> Value {
    server.get(link(job, "survey")).expect(200)
}

#[test]
fn the_best_start_is_served_whatever_the_number_of_workers() {
    let request = json!({"matrix": data::rows(&data::uniform(30, 25, 3).mapv(|x| x.powi(6))), "rank": 10, "restarts": 12});
    let [alone, shared] = ["1", "3"].map(|workers| {
        let server = Server::with(&[("NMF_WORKERS", workers)]);
        let job = server.succeed(&request);
        let (spread, error) = (&job["result"]["restarts"], number(&job, "relative_error"));
        assert!(spread["count"] == 12 && spread["relative_error"]["min"] == error, "{job}");
        assert!(
            spread["relative_error"]["max"].as_f64().unwrap() > 1.001 * error,
            "the starts differ"
        );
        assert_eq!(server.traced(&job).last().copied(), job["result"]["iterations"].as_u64());
        assert_eq!(
            (&job["progress"]["runs_finished"], &job["progress"]["relative_error"]),
            (&json!(12), &json!(error))
        );
        assert_eq!(server.factor(&server.succeed(&job["params"]), "w"), server.factor(&job, "w"));
        (server.factor(&job, "w"), survey(&server, &job))
    });
    assert_eq!(alone, shared);
}

#[test]
fn the_served_start_has_its_whole_trace_though_others_came_first_or_fit_better() {
    let (server, v) = (Server::start(), data::uniform(30, 25, 3).mapv(|x| x.powi(6)));
    let mut latest = 0;
    for change in [json!({"rank": 6}), json!({"rank": 5, "loss": "kl"}), json!({"ranks": "2..4"})] {
        for seed in 0..3 {
            let request = json!({"matrix": data::rows(&v), "restarts": 60, "seed": seed});
            let job = server.succeed(&changed(&request, &change));
            let iterations = job["result"]["iterations"].as_u64().unwrap();
            assert_eq!(server.traced(&job), Vec::from_iter(0..=iterations), "{change}, {seed}");
            latest = latest.max(job["result"]["restarts"]["best"].as_u64().unwrap());
        }
    }
    assert!(latest > 40, "no start was served that began after others had ended");
}

#[test]
fn a_survey_finds_the_planted_rank() {
    let server = Server::start();
    for (rank, noise, change) in [
        (3, 0.05, json!({})),
        (4, 0.3, json!({"solver": "hals"})),
        (6, 0.1, json!({"loss": "kl"})),
        (5, 0.1, json!({"model": "semi"})),
    ] {
        let parts =
            |rows, cols, seed| data::uniform(rows, cols, seed + rank as u64).mapv(|x| x * x);
        let v = parts(150, rank, 10).dot(&parts(rank, 70, 20))
            * ((data::uniform(150, 70, 3) - 0.5) * 2.0 * noise + 1.0);
        let job = server.succeed(&changed(
            &json!({"matrix": data::rows(&v), "ranks": "2..8", "restarts": 3}),
            &change,
        ));
        let survey = survey(&server, &job);
        assert!(
            survey["suggested_rank"] == rank && server.factor(&job, "w").ncols() == rank,
            "{change}: {}",
            survey["ranks"]
        );
        assert_eq!(survey["clusters"].as_array().unwrap().len(), 70);
        assert_eq!(server.succeed(&job["params"])["params"], job["params"]);
    }
}

#[test]
fn neither_a_baseline_nor_unequal_rows_hide_the_planted_rank() {
    let server = Server::start();
    let parts = data::uniform(90, 4, 1)
        .mapv(|x| x.powi(3))
        .dot(&data::uniform(4, 60, 2).mapv(|x| x.powi(3)))
        + 0.01;
    let (noise, scales) =
        (data::uniform(90, 60, 3) - 0.5, data::uniform(90, 1, 4).mapv(|x| 1e4_f64.powf(x)));
    // The constant in `parts` is a fifth component.
    for (v, loss) in [
        (&parts + 300.0 + &noise * 0.02, "frobenius"),
        (&parts * &scales * (&noise * 0.3 + 1.0), "itakura_saito"),
    ] {
        let job = server.succeed(&json!({"matrix": data::rows(&v), "ranks": "3..7", "loss": loss}));
        assert_eq!(job["result"]["rank"], 5, "{}", survey(&server, &job)["ranks"]);
    }
}

#[test]
fn without_held_out_cells_the_highest_stable_rank_is_suggested() {
    let server = Server::start();
    let w = data::uniform(60, 3, 1).mapv(|x| (x - 0.5).max(0.0));
    let job = server.succeed(&json!({"matrix": data::rows(&w.dot(&w.t())), "model": "symmetric", "ranks": [2, 3, 4, 5], "restarts": 6, "max_iterations": 300}));
    let survey = survey(&server, &job);
    assert!(
        survey["suggested_rank"] == 3 && survey["ranks"][0]["holdout_error"].is_null(),
        "{survey}"
    );
}

#[test]
fn the_consensus_separates_the_two_leukaemias() {
    let Some(file) = data::outside("files/all_aml_train.gct") else { return };
    let server = Server::start();
    let id = server.upload(std::fs::read(file).unwrap());
    for loss in ["frobenius", "kl"] {
        let survey = survey(
            &server,
            &server.succeed(&json!({"matrix_id": id, "rank": 2, "restarts": 10, "loss": loss})),
        );
        let samples = survey["col_labels"]
            .as_array()
            .unwrap()
            .iter()
            .zip(survey["clusters"].as_array().unwrap());
        let agreeing = samples
            .filter(|(label, cluster)| {
                label.as_str().unwrap().starts_with("ALL") == (*cluster == 1)
            })
            .count();
        assert!(agreeing.min(38 - agreeing) <= 2, "{loss}: {agreeing}");
    }
}

#[test]
fn a_survey_that_is_cut_short_serves_what_it_has() {
    let server = Server::start();
    let request = changed(&endless(), &json!({"restarts": 5000, "max_iterations": 200}));
    let job = server.until(&server.submit(&request), |job| {
        job["progress"]["runs_finished"].as_u64() >= Some(2)
    });
    server.get(link(&job, "survey")).expect_problem(409, "no_survey", "yet");
    server.post(link(&job, "cancel"), "");
    for (job, status) in [
        (server.ended(&job), "cancelled"),
        (server.run(&changed(&request, &json!({"max_seconds": 0.3}))), "succeeded"),
    ] {
        assert!(job["status"] == status && warns(&job, "runs_skipped"), "{job}");
        assert_eq!(
            survey(&server, &job)["ranks"][0]["relative_error"],
            job["result"]["relative_error"]
        );
    }
    let single = server.succeed(&json!({"matrix": [[1]], "rank": 1}));
    server.get(link(&single, "survey")).expect_problem(409, "no_survey", "`ranks`");
}

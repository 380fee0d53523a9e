//! Work whose single products would take hours. Nothing is timed: a test that waited for one would
//! never end.

use std::time::Duration;

use ndarray::Array2;
use serde_json::{Value, json};

use crate::support::{Server, changed, data, eventually, link, number, warns};

/// Its zeros alone are 10¹² cells, and the negative binomial visits them all.
fn vast(server: &Server) -> Value {
    let lines = 1_000_000;
    let entries = Vec::from_iter(
        (0..30_000).map(|at| (at * 31 % lines, at * 7919 % lines, 1.0 + (at % 4) as f64)),
    );
    let id = server.upload(data::matrix_market(lines, lines, &entries));
    json!({"matrix_id": id, "rank": 1, "loss": "negative_binomial", "init": "random"})
}

/// The processor time of the whole process, in ticks.
fn ticks(server: &Server) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", server.process.id())).unwrap();
    stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
}

fn until_busy(server: &Server) {
    let before = ticks(server);
    eventually(|| (ticks(server) > before + 150).then_some(()));
}

fn until_idle(server: &Server) {
    eventually(|| {
        let before = ticks(server);
        std::thread::sleep(Duration::from_secs(1));
        (ticks(server) < before + 4).then_some(())
    });
}

#[test]
fn a_fit_is_stopped_within_a_product() {
    let server = Server::start();
    let request = vast(&server);
    // Each of the last two ends with a projection, and compares its starts on all the cells.
    for more in [
        json!({}),
        json!({"robust": true}),
        json!({"restarts": 2, "resample": true}),
        json!({"restarts": 2, "combine": "consensus"}),
    ] {
        let request = changed(&changed(&request, &more), &json!({"max_seconds": 0.5}));
        let job = server.until(&server.submit(&request), |job| job["finished_at"].is_string());
        assert_eq!(job["result"]["stop_reason"], "max_seconds", "{job}");
        assert!(warns(&job, "measures_estimated"), "{job}");
    }
    for restarts in [1, 2] {
        let request = changed(&request, &json!({"restarts": restarts}));
        let [cancelled, deleted] = [(); 2].map(|()| server.submit(&request));
        until_busy(&server);
        server.post(link(&cancelled, "cancel"), "");
        assert_eq!(server.delete(link(&deleted, "self")).status, 204);
        until_idle(&server);
        assert_eq!(server.now(&cancelled)["status"], "cancelled");
    }
}

#[test]
fn an_estimate_is_near_the_true_loss_and_keeps_what_is_fixed() {
    let (server, lines) = (Server::start(), 1_000_000);
    let w = Array2::from_shape_fn((lines, 1), |(i, _)| 1e-3 * (1 + i % 3) as f64);
    let h = Array2::from_elem((1, lines), 0.3);
    let [fixed, start] = [&w, &h].map(|factor| server.upload(data::to_npy(factor)));
    let given = json!({"fixed_w_id": fixed, "h0_id": start, "init": null, "dispersion": 100, "max_seconds": 0.1});
    let job = server.succeed(&changed(&vast(&server), &given));
    assert!(server.factor(&job, "w") == w);
    // Beside the zeros, the entries add less than a thousandth.
    let of_zero = |y: f64| (100.0 * y).ln_1p() / 100.0;
    let of_col = |h: &f64| {
        [1e-3, 2e-3, 3e-3].iter().map(|w| of_zero(w * h)).sum::<f64>() * lines as f64 / 3.0
    };
    let loss: f64 = server.factor(&job, "h").iter().map(of_col).sum();
    assert!((number(&job, "objective") / loss - 1.0).abs() < 0.05, "{loss} {job}");
}

#[test]
fn a_view_is_given_up_when_its_client_leaves() {
    let server = Server::start();
    let job = server.succeed(&changed(&vast(&server), &json!({"max_seconds": 0.1})));
    let mut client =
        std::net::TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    let request = format!("GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n", link(&job, "diagnostics"));
    std::io::Write::write_all(&mut client, request.as_bytes()).unwrap();
    until_busy(&server);
    drop(client);
    until_idle(&server);
}

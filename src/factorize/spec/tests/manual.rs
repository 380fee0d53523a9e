//! Writes the manual's page of parameters from their declarations and the rules.

use std::fmt::Write;

use serde::Serialize;
use serde_json::json;
use strum::VariantArray;

use crate::factorize::loss::Loss;
use crate::factorize::spec::method::DEMANDS;
use crate::factorize::spec::rules::{OF_A_FIT, OF_A_STUDY, OF_INPUTS};
use crate::factorize::spec::{Request, Role, Solver, SolverOptions};
use crate::parameters::{Declared, describe};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/reference/parameters.md");

fn table<T: Declared + Default + Serialize>() -> String {
    let (defaults, mut table) =
        (json!(T::default()), String::from("|name|values|meaning|\n|---|---|---|\n"));
    for parameter in describe::<T>() {
        let values = match parameter.name {
            "solver" => "see [Solvers](solvers.md)",
            _ => parameter.expected.trim_start_matches("one of ").trim_start_matches("a "),
        };
        let schema = parameter.schema(&defaults[parameter.name]);
        let help = schema["description"].as_str().unwrap();
        writeln!(table, "|`{}`|{values}|{help}|", parameter.name).unwrap();
    }
    table
}

/// Names the solvers that `can` do something, or those that cannot if they are fewer.
fn solvers_that(can: impl Fn(Solver) -> bool) -> String {
    let (able, others): (Vec<Solver>, _) =
        Solver::VARIANTS.iter().partition(|&&solver| can(solver));
    let names = |solvers: &[Solver]| {
        Vec::from_iter(solvers.iter().map(|solver| format!("`{solver}`"))).join(", ")
    };
    if able.len() <= others.len() { names(&able) } else { format!("all but {}", names(&others)) }
}

fn page() -> String {
    let roles = Role::VARIANTS.iter().map(|role| format!("|`{role}`|{}|\n", role.description()));
    let rules = OF_INPUTS.iter().chain(OF_A_FIT).chain(OF_A_STUDY);
    let rules = rules.map(|rule| format!("- {}\n", rule.message));
    let losses = Loss::VARIANTS.iter().filter(|loss| !loss.is_least_squares());
    let losses =
        losses.map(|&loss| (format!("loss={loss}"), solvers_that(|solver| solver.minimises(loss))));
    let demands = DEMANDS.iter().map(|demand| {
        (demand.what.to_owned(), solvers_that(|solver| solver.supports(demand.feature)))
    });
    let mut by_solvers: Vec<(String, Vec<String>)> = Vec::new();
    for (what, solvers) in losses.chain(demands) {
        match by_solvers.iter_mut().find(|(same, _)| *same == solvers) {
            Some((_, all)) => all.push(what),
            None => by_solvers.push((solvers, vec![what])),
        }
    }
    let supported =
        by_solvers.iter().map(|(solvers, what)| format!("|{}|{solvers}|\n", what.join("; ")));
    format!(
        "<!-- `make openapi` writes this page from src/factorize/spec. -->\n\n\
         # Parameters\n\n\
         `POST /jobs` takes these as JSON members, form fields or query parameters. \
         The options for reading a file are in [Formats](formats.md).\n\n\
         ## Matrices\n\n\
         Send each with the request, or name a stored one with `_id`, as in `fixed_h_id`.\n\n\
         |name|meaning|\n|---|---|\n{}\n\
         ## Values\n\n{}\n\
         ## Solver options\n\n{}\n\
         ## What is refused\n\n\
         These combinations get the code `unsupported_combination`, with the message shown.\n\n{}\n\
         Some things need certain solvers. The default, `auto`, always picks one that will do.\n\n\
         |request|solvers|\n|---|---|\n{}\n\
         [Streaming and GPUs](../guides/large-data.md) have further limits.\n",
        String::from_iter(roles),
        table::<Request>(),
        table::<SolverOptions>(),
        String::from_iter(rules),
        String::from_iter(supported),
    )
}

#[test]
fn the_manual_has_every_parameter_and_every_rule() {
    if std::env::var_os("NMF_UPDATE_OPENAPI").is_some() {
        std::fs::write(PAGE, page()).unwrap();
    }
    assert!(std::fs::read_to_string(PAGE).unwrap() == page(), "run `make openapi`");
}

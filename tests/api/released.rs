//! Every name that a release has offered to programs is still there. A fixture is never written
//! again: a new release adds another folder.

use std::collections::BTreeSet;
use std::fs::{read_dir, read_to_string};
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::{Server, nmf};

type Names = BTreeSet<String>;

fn releases() -> Vec<PathBuf> {
    let fixtures = read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures")).unwrap();
    let is_interface = |path: &PathBuf| path.join("openapi.yaml").exists();
    let releases = Vec::from_iter(fixtures.map(|entry| entry.unwrap().path()).filter(is_interface));
    assert!(!releases.is_empty());
    releases
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

/// Lists what a specification offers, each thing by its place, wherever it is spelled out.
struct Offer<'a> {
    spec: &'a Value,
    names: Names,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Answer,
}

impl<'a> Offer<'a> {
    fn of(spec: &'a Value) -> Names {
        let mut offer = Self { spec, names: Names::new() };
        for (name, schema) in members(&spec["components"]["schemas"]) {
            offer.schema(format!("schema {name}"), schema, None);
        }
        for (path, methods) in members(&spec["paths"]) {
            for (method, operation) in members(methods) {
                offer.operation(&format!("{method} {path}"), operation);
            }
        }
        offer.names
    }

    fn resolved(&self, value: &'a Value) -> &'a Value {
        value["$ref"].as_str().map_or(value, |link| self.spec.pointer(&link[1..]).unwrap())
    }

    fn operation(&mut self, route: &str, operation: &'a Value) {
        self.names.insert(format!("{route} as {}", operation["operationId"]));
        for parameter in items(&operation["parameters"]) {
            let parameter = self.resolved(parameter);
            let place = format!("{route} {} {}", parameter["in"], parameter["name"]);
            if parameter["required"] != true {
                self.names.insert(format!("{place} may be left out"));
            }
            self.schema(place, &parameter["schema"], Some(Direction::Request));
        }
        self.body(format!("{route} request"), &operation["requestBody"], Direction::Request);
        for (status, answer) in members(&operation["responses"]) {
            self.body(format!("{route} {status}"), answer, Direction::Answer);
        }
    }

    fn body(&mut self, place: String, body: &'a Value, direction: Direction) {
        let body = self.resolved(body);
        self.names.extend(members(&body["headers"]).map(|(name, _)| format!("{place} {name}")));
        for (media, content) in members(&body["content"]) {
            self.schema(format!("{place} {media}"), &content["schema"], Some(direction));
        }
        self.names.insert(place);
    }

    fn schema(&mut self, place: String, schema: &'a Value, direction: Option<Direction>) {
        let schema = self.resolved(schema);
        let kinds =
            items(&schema["type"]).chain(schema.get("type").filter(|kind| kind.is_string()));
        self.names.extend(kinds.map(|kind| format!("{place} of type {kind}")));
        self.names.extend(items(&schema["enum"]).map(|value| format!("{place} = {value}")));
        for (name, field) in members(&schema["properties"]) {
            let promise = match (direction, items(&schema["required"]).any(|each| each == name)) {
                (Some(Direction::Request), false) => Some("may be left out"),
                (Some(Direction::Answer), true) => Some("is always there"),
                _ => None,
            };
            self.names.extend(promise.map(|promise| format!("{place}.{name} {promise}")));
            self.schema(format!("{place}.{name}"), field, direction);
        }
        for inner in ["items", "additionalProperties"].map(|key| &schema[key]) {
            if inner.is_object() {
                self.schema(format!("{place}[]"), inner, direction);
            }
        }
        for part in ["allOf", "oneOf", "anyOf"].into_iter().flat_map(|key| items(&schema[key])) {
            self.schema(place.clone(), part, direction);
        }
        self.names.insert(place);
    }
}

/// The flags in the text of `--help`, each with its short form, its variable and its values.
fn flags(help: &str) -> Names {
    let (mut names, mut flag) = (Names::new(), "");
    for line in help.lines() {
        // A flag's description is indented further.
        if line.starts_with("  -") || line.starts_with("      --") {
            let forms = line.split([' ', ',']).filter(|word| !word.is_empty());
            let forms = Vec::from_iter(forms.take_while(|word| word.starts_with('-')));
            flag = forms[forms.len() - 1];
            names.extend(forms.iter().map(|form| format!("{flag} as {form}")));
        }
        for label in ["[env: ", "[possible values: "] {
            let listed = line.split_once(label).and_then(|(_, rest)| rest.split(['=', ']']).next());
            let listed = listed.into_iter().flat_map(|listed| listed.split(", "));
            names.extend(listed.map(|name| format!("{flag} {label}{name}]")));
        }
    }
    names
}

#[track_caller]
fn assert_kept(released: &Names, now: &Names, what: &str) {
    let gone = Vec::from_iter(released.difference(now));
    assert!(gone.is_empty(), "{what} has lost {gone:#?}");
}

#[test]
fn the_api_offers_all_that_it_ever_did() {
    let now = Offer::of(&Server::start().get("/openapi.json").expect(200));
    for release in releases() {
        let spec = yaml_serde::from_str(&read_to_string(release.join("openapi.yaml")).unwrap());
        assert_kept(&Offer::of(&spec.unwrap()), &now, "the API");
    }
}

#[test]
fn every_command_takes_all_that_it_ever_did() {
    for release in releases() {
        for file in read_dir(release.join("commands")).unwrap() {
            let path = file.unwrap().path();
            let command = path.file_stem().unwrap().to_str().unwrap();
            let help = nmf(&[command, "--help"]).output().unwrap();
            let now = flags(str::from_utf8(&help.stdout).unwrap());
            assert_kept(&flags(&read_to_string(&path).unwrap()), &now, command);
        }
    }
}

#[test]
fn a_name_that_has_gone_is_noticed() {
    let release = &releases()[0];
    let spec: Value =
        yaml_serde::from_str(&read_to_string(release.join("openapi.yaml")).unwrap()).unwrap();
    for (place, replacement) in [
        ("/paths/~1jobs~1{id}~1trace", json!({})),
        ("/paths/~1jobs/get/parameters/0/name", json!("renamed")),
        ("/components/schemas/FitResult/properties", json!({})),
        ("/components/schemas/FitResult/required", json!([])),
        ("/components/schemas/Solver/enum/3", json!("renamed")),
    ] {
        let mut changed = spec.clone();
        *changed.pointer_mut(place).unwrap() = replacement;
        assert!(!Offer::of(&spec).is_subset(&Offer::of(&changed)), "{place}");
    }
    for (command, name) in
        [("serve", "--workers"), ("serve", "NMF_THREADS"), ("fit", "-o, "), ("fit", "apbb2")]
    {
        let help = read_to_string(release.join(format!("commands/{command}.txt"))).unwrap();
        assert!(!flags(&help).is_subset(&flags(&help.replace(name, "    "))), "{name}");
    }
}

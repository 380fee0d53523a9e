//! Imports point down, between folders and between the files of a folder, and what belongs to one
//! folder stays there.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The folders whose parts have a fixed order, top first. In any other, there is only no circle.
const LAYERS: [(&str, &str); 2] = [
    (
        "",
        "cli library api ui worker jobs devices metrics memory store formats study prepare factorize \
         testing kernels gpu group matrix blocking stop permissions tls warning parameters choice sync",
    ),
    ("factorize", "gpu_check fit report selection noise backend start solvers objective spec loss"),
];
/// Stands for the code in a folder's own file.
const ROOT: &str = "mod.rs";

type Module = Vec<String>;
/// For each folder, which of its parts uses which.
type Imports = BTreeMap<String, BTreeSet<(String, String)>>;

fn sources(folder: &Path, module: &Module, found: &mut BTreeMap<Module, String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let child = [module.clone(), vec![name.to_owned()]].concat();
        if ["tests", "main"].contains(&name) {
            continue;
        } else if path.is_dir() {
            sources(&path, &child, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let module = if ["mod", "lib"].contains(&name) { module.clone() } else { child };
            found.insert(module, fs::read_to_string(&path).unwrap());
        }
    }
}

/// Every path of two or more names, with the groups of a `use` spelled out.
fn paths(tokens: TokenStream, prefix: &[String], found: &mut Vec<Vec<String>>) {
    let (mut path, mut colons) = (prefix.to_vec(), 2);
    let mut tokens = tokens.into_iter();
    while let Some(token) = tokens.next() {
        match token {
            // An inline module has a `super` of its own, and a macro's `$crate` is its caller's way in.
            TokenTree::Ident(name) if name == "mod" => drop(tokens.nth(1)),
            TokenTree::Punct(sign) if sign.as_char() == '$' => drop(tokens.next()),
            TokenTree::Punct(sign) if sign.as_char() == ':' => colons += 1,
            TokenTree::Ident(name) if colons == 2 => {
                path.push(name.to_string());
                colons = 0;
            }
            TokenTree::Group(group) if colons == 2 && group.delimiter() == Delimiter::Brace => {
                paths(group.stream(), &path, found);
                (path, colons) = (prefix.to_vec(), 0);
            }
            other => {
                found.extend(Some(path).filter(|path| path.len() > prefix.len().max(1)));
                (path, colons) = (prefix.to_vec(), 2);
                match other {
                    TokenTree::Group(group) if group.to_string().starts_with("(in ") => {}
                    TokenTree::Group(group) => paths(group.stream(), &[], found),
                    TokenTree::Ident(name) if prefix.is_empty() => {
                        (path, colons) = (vec![name.to_string()], 0);
                    }
                    _ => {}
                }
            }
        }
    }
    found.extend(Some(path).filter(|path| path.len() > prefix.len().max(1)));
}

fn imports(sources: &BTreeMap<Module, String>) -> Imports {
    let mut imports = Imports::new();
    for (from, text) in sources {
        let mut found = Vec::new();
        paths(text.parse().unwrap(), &[], &mut found);
        for path in found {
            let mut to = from.clone();
            for name in path {
                match name.as_str() {
                    "crate" => to.clear(),
                    "super" => drop(to.pop()),
                    "self" => {}
                    _ if sources.contains_key(&[to.clone(), vec![name.clone()]].concat()) => {
                        to.push(name);
                    }
                    _ => break,
                }
            }
            let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
            let part = |module: &Module| module.get(shared).map_or(ROOT, String::as_str).to_owned();
            if to != *from {
                imports
                    .entry(from[..shared].join("/"))
                    .or_default()
                    .insert((part(from), part(&to)));
            }
        }
    }
    imports
}

fn faults(imports: Imports) -> Vec<String> {
    let mut faults = Vec::new();
    for (folder, mut uses) in imports {
        if let Some((_, layers)) = LAYERS.iter().find(|(name, _)| *name == folder) {
            let depth = |part: &str| {
                [ROOT].into_iter().chain(layers.split(' ')).position(|layer| layer == part)
            };
            for (from, to) in &uses {
                if depth(from).zip(depth(to)).is_none_or(|(from, to)| from > to) {
                    faults.push(format!(
                        "src/{folder}: {to} is not listed below {from}, which uses it"
                    ));
                }
            }
        }
        // What is left when all that merely leads into or out of a circle has gone.
        for _ in 0..uses.len() {
            let all = uses.clone();
            uses.retain(|(from, to)| {
                all.iter().any(|other| other.1 == *from) && all.iter().any(|other| other.0 == *to)
            });
        }
        if !uses.is_empty() {
            faults.push(format!("src/{folder}: a circle among {uses:?}"));
        }
    }
    faults
}

#[test]
fn imports_point_down() {
    let mut found = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut found);
    let imports = imports(&found);
    assert!(imports["factorize"].contains(&("fit".into(), "backend".into())));
    let faults = faults(imports);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn an_import_that_points_up_or_round_is_found() {
    let faults_with = |module: &str, text: &str| {
        let files = [
            ("api", "use crate::store::{self, Store};"),
            ("store", "pub use queue::Claim;"),
            ("store/queue", "use super::{rows::json, sql};"),
            ("store/rows", ""),
            ("store/sql", ""),
            (module, text),
        ];
        let source = |(module, text): (&str, &str)| {
            (module.split('/').map(String::from).collect(), text.to_owned())
        };
        faults(imports(&files.map(source).into_iter().collect())).join("\n")
    };
    assert_eq!(faults_with("store/rows", "use super::sql::Statement; // crate::api::Api"), "");
    assert!(faults_with("store/rows", "use super::queue::Claim;").contains("a circle"));
    assert!(faults_with("store/sql", "use super::Claim;").contains("a circle"));
    let inline = faults_with("store/sql", "fn f() { crate::api::router(); }");
    assert!(inline.contains("api is not listed below store"), "{inline}");
}

/// The source files that have any of these identifiers. Comments and inline tests do not count.
fn files_with(names: &[&str]) -> Vec<String> {
    fn has(tokens: TokenStream, names: &[&str]) -> bool {
        let mut code = tokens.into_iter().peekable();
        while let Some(token) = code.next() {
            match token {
                TokenTree::Ident(name)
                    if name == "mod"
                        && code.peek().is_some_and(|next| next.to_string() == "tests") =>
                {
                    drop(code.nth(1))
                }
                TokenTree::Ident(name) if names.iter().any(|wanted| name == wanted) => return true,
                TokenTree::Group(group) if has(group.stream(), names) => return true,
                _ => {}
            }
        }
        false
    }
    let mut found = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut found);
    found.retain(|_, text| has(text.parse().unwrap(), names));
    found.into_keys().map(|module| module.join("/")).collect()
}

#[test]
fn a_loss_is_named_in_at_most_five_files() {
    for loss in <nmf_service::Loss as strum::VariantArray>::VARIANTS {
        let files = files_with(&[&format!("{loss:?}")]);
        assert!(files.contains(&format!("factorize/loss/{loss}")) && files.len() <= 5, "{files:?}");
    }
}

/// The compiler keeps the layout itself private to the kernels.
#[test]
fn only_the_kernels_and_the_solvers_work_on_chunks_of_columns() {
    let mut files = files_with(&["Chunk", "for_chunks", "sum_chunks", "chunk_pass"]);
    assert!(files.contains(&"factorize/solvers/ehals".into()), "{files:?}");
    let allowed = ["kernels", "factorize/solvers/", "factorize/backend/cpu/"];
    files.retain(|file| !allowed.iter().any(|folder| file.starts_with(folder)));
    assert!(files.is_empty(), "{files:?}");
}

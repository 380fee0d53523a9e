//! Damages small valid files at random: a reader must refuse them or return a sound matrix.
//! `NMF_FUZZ_ROUNDS` makes the run longer.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;

const FRAGMENTS: [&[u8]; 24] = [
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b"\r",
    b"\"",
    b"#",
    b"# ",
    b"-",
    b".",
    b"0",
    b"1",
    b"e9",
    b"NA",
    b"id",
    b"1990",
    b"99999999999",
    b"\xff\xff\xff\xff",
    b"\0",
    b"\xff\xfe",
    b"[",
    b"]",
    b"(",
];

/// One element of a MAT-file.
fn element(kind: u32, bytes: &[u8]) -> Vec<u8> {
    let padding = vec![0; bytes.len().next_multiple_of(8) - bytes.len()];
    [&kind.to_le_bytes()[..], &(bytes.len() as u32).to_le_bytes(), bytes, &padding].concat()
}

fn mat(class: u8, data: &[Vec<u8>]) -> Vec<u8> {
    let head = [
        element(6, &[class, 0, 0, 0, 2, 0, 0, 0]),
        element(5, &[2, 0, 0, 0, 2, 0, 0, 0]),
        element(1, b"v"),
    ];
    [
        format!("{:124}\0\x01IM", "MATLAB 5.0").into_bytes(),
        element(14, &[head.concat(), data.concat()].concat()),
    ]
    .concat()
}

fn samples() -> Vec<Vec<u8>> {
    let texts = [
        "title\n,1970,1975,1980\nx,1,2.5,\n\"y,z\",3,4,5e1\nw,0,0,1\n",
        "g,a,note,b\nx,1,p,2\ny,3,q,4\nz,5,r,6\n",
        "# a b\n1 2\n3 4\n",
        "id;a;b;\n1;1.234,5;2;\n;;;\n2;3;4;\n",
        "a\tb\nx\t1\t2\ny\t3\t4\n",
        "#1.2\n2\t2\nName\tDescription\ta\tb\nx\t\t1\t2\ny\tna\t3\t4\n",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n1 1 1\n3 2 2.5\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n",
        r#"{"data": [[1, 2], [null, 4]], "row_labels": ["a", "b"], "cols": 2}"#,
    ];
    let vector = |values: &[u8]| npy_of("|u1", &format!("({},)", values.len()), values);
    let csr = [
        ("format", npy_of("|S3", "()", b"csr")),
        ("shape", vector(&[2, 3])),
        ("indptr", vector(&[0, 1, 2])),
        ("indices", vector(&[2, 0])),
        ("data", vector(&[5, 7])),
    ];
    let binaries = [
        npy_of("<u2", "(2, 2)", &[1, 0, 2, 0, 3, 0, 4, 0]),
        npz(&csr),
        mat(6, &[element(2, &[1, 2, 3, 4])]),
        mat(5, &[element(2, &[1, 0]), element(2, &[0, 1, 2]), element(2, &[5, 7])]),
    ];
    let seeds = ["rds", "svmlight", "uci", "biom", "table"].into_iter().flat_map(|target| {
        let folder =
            std::fs::read_dir(format!("{}/fuzz/seeds/{target}", env!("CARGO_MANIFEST_DIR")));
        let mut paths = Vec::from_iter(folder.unwrap().map(|file| file.unwrap().path()));
        paths.sort();
        paths.into_iter().map(|path| std::fs::read(path).unwrap())
    });
    texts.into_iter().map(Vec::from).chain(binaries).chain(seeds).collect()
}

fn damage(file: &mut Vec<u8>, rng: &mut Pcg64Mcg) {
    let at = rng.random_range(0..=file.len());
    let end = file.len().min(at + rng.random_range(0..6));
    let replacement = match rng.random_range(0..6) {
        0 => Vec::new(),
        1 => file[at..end].iter().map(|byte| byte ^ 1 << rng.random_range(0..8)).collect(),
        2 => file[at..file.len().min(at + 20)].to_vec(),
        3 if rng.random_ratio(1, 8) => return file.truncate(at),
        _ => FRAGMENTS[rng.random_range(0..FRAGMENTS.len())].to_vec(),
    };
    file.splice(at..end, replacement);
}

#[test]
fn damaged_files_are_refused_or_read_soundly() {
    let rounds = std::env::var("NMF_FUZZ_ROUNDS").map_or(500, |rounds| rounds.parse().unwrap());
    let rng = &mut Pcg64Mcg::seed_from_u64(rounds);
    for sample in samples() {
        read_with(&sample, &ReadOptions::default()).unwrap();
        for _ in 0..rounds {
            let mut file = sample.clone();
            (0..rng.random_range(1..8)).for_each(|_| damage(&mut file, rng));
            let options = ReadOptions {
                header: rng.random_ratio(1, 8).then(|| rng.random()),
                label_columns: rng.random_ratio(1, 8).then(|| rng.random_range(0..5)),
                skip_lines: rng.random_ratio(1, 12).then(|| rng.random_range(0..3)),
                ..ReadOptions::default()
            };
            let outcome = std::panic::catch_unwind(|| assert_sound(&file, &options));
            assert!(outcome.is_ok(), "b\"{}\" with {options:?}", file.escape_ascii());
        }
    }
}

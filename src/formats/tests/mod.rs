mod annotations;
mod fuzz;
mod long;

use std::io::{Cursor, Write};

use proptest::prelude::*;
use strum::VariantArray;

use super::common::{ReadErrorKind, ReadOptions};
use super::download::{OutputFormat, write};
use super::fuzzing::{assert_sound, read_with};
use super::tables::{Record, Splitter, short_decimal};
use crate::matrix::{Dense, Labelled, Labels, Matrix};
use crate::testing::seeded;

fn content(bytes: impl AsRef<[u8]>) -> Labelled {
    read_with(bytes, &ReadOptions::default()).unwrap().content
}

fn cells(content: &Labelled) -> Vec<Vec<f64>> {
    let dense = content.matrix.clone().into_dense();
    (0..dense.rows).map(|row| dense.row(row).collect()).collect()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, words: &str) {
    let message = read_with(bytes, &ReadOptions::default()).unwrap_err().message;
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

fn npy(header: &str, data: &[u8]) -> Vec<u8> {
    let length = (header.len() as u16 + 1).to_le_bytes();
    [b"\x93NUMPY\x01\x00", &length[..], header.as_bytes(), b"\n", data].concat()
}

fn npy_of(kind: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    npy(&format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape}}}"), data)
}

fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive
            .start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn what_is_written_reads_back_exactly(
        values in prop::collection::vec(prop_oneof![0.0..1.0, 0.0..1e300, Just(0.0), Just(5e-324)], 12),
        labels in prop::option::of(prop::collection::vec("[='+@a-c\"é][a-c,;\t\n\" ]{0,4}[x-z]", 7)),
    ) {
        let factor = Labelled {
            matrix: Matrix::Dense(Dense::new(4, 3, values)),
            labels: Labels {
                rows: labels.as_ref().map(|labels| labels[..4].to_vec()),
                cols: labels.as_ref().map(|labels| labels[4..].to_vec()),
            },
        };
        for &format in OutputFormat::VARIANTS {
            let mut bytes = Vec::new();
            write(&super::Downloadable::InMemory(factor.clone()), format, &mut bytes).unwrap();
            let back = content(bytes);
            prop_assert_eq!(cells(&back), cells(&factor), "{}", format);
            if !matches!(format, OutputFormat::Npy | OutputFormat::Mtx) {
                prop_assert_eq!(&back.labels, &factor.labels);
            }
        }
    }
}

#[test]
fn tables_are_read_with_whatever_labels_they_have() {
    let labels =
        |names: &str| (!names.is_empty()).then(|| names.split(' ').map(String::from).collect());
    for (table, rows, cols) in [
        ("1,2\n3,4\n", "", ""),
        ("\u{feff}1\t2\r\n\r\n3\t4", "", ""),
        ("a;b\r1;2\r3;4\r", "", "a b"),
        ("x,1,2\ny,3,4\n", "x y", ""),
        ("id,a,b\nx,1,2\ny,3,4\n", "x y", "a b"),
        ("\"a\" ,\"b\"\n\"x\",1,2\n\"y\",3,4\n", "x y", "a b"),
        (",0,1\n0,1,2\n1,3,4\n", "0 1", "0 1"),
        (",a,b\n7,1,2\n8,3,4\n", "7 8", "a b"),
        ("g,1950,1940\nx,1,2\ny,3,4\n", "x y", "1950 1940"),
        ("gene,400,410\nx,1,2\ny,3,4\n", "x y", "400 410"),
        ("id,a,b\n0,1,2\n1,3,4\n", "0 1", "a b"),
        ("year,a,b\n2001,1,2\n2002,3,4\n", "2001 2002", "a b"),
        ("# my data\n1,2\n3,4\n", "", ""),
        ("# a,b\n1,2\n3,4\n", "", "a b"),
        ("# a b\n  1.0e0   2\n  3     4  \n", "", "a b"),
        ("1, 2\n3,\t4\n", "", ""),
        ("\"a\" \"b\"\n\"x\" 1 2\n\"y\" 3 4\n", "x y", "a b"),
        ("Emissions\nexported today\n\n,1970,1975\nx,1,2\ny,3,4\n", "x y", "1970 1975"),
        ("Emissions;;\n;;\ng;a;b\nx;1,0;2\n;;\ny;3;4,00\n;;\n", "x y", "a b"),
        ("g,a,b,\nx,1,2,\ny,3,4,\n", "x y", "a b"),
        ("a\tb\nx\t1\t2\t\ny\t3\t4\t\n", "x y", "a b"),
        ("#OTU\ta\tb\n1/2/2005\t1\t2\n3.4.2005\t3\t4\n", "1/2/2005 3.4.2005", "a b"),
        ("gas,1970,1975\nx,1,2\ny,3,4\n", "x y", "1970 1975"),
        ("\"1\" 1 2\n\"2\" 3 4\n", "1 2", ""),
        ("\"400\",\"410\"\n1,2\n3,4\n", "", "400 410"),
        ("\"400\" \"410\"\n\"7\" 1 2\n\"9\" 3 4\n", "7 9", "400 410"),
        ("\"1\",\"2\"\n\"3\",\"4\"\n", "", ""),
        ("# data\n1 2\n3 4\n", "", ""),
        ("0.1D+01 2.0d0\n3.0Q+00 40.0D-01\n", "", ""),
        ("a,b,c\n1D5,1,2\n2D7,3,4\n", "1D5 2D7", "b c"),
        (",1990,1991\n,1,2\n,3,4\n", "", "1990 1991"),
        (
            "!Series_title\t\"5\" disk\n!series_matrix_table_begin\n\"ID_REF\"\ta\tb\nx\t1\t2\ny\t3\t4\n!series_matrix_table_end\n",
            "x y",
            "a b",
        ),
        (
            "^DATASET = GDS1\n#a = one\n!dataset_table_begin\nID_REF\ta\tb\nx\t1\t2\ny\t3\t4\n!dataset_table_end\n",
            "x y",
            "a b",
        ),
        ("Here are 2 rows:\n```csv\ng,a,b\nx,1,2\ny,3,4\n```\nEnjoy, 1, 2\n", "x y", "a b"),
        ("| g | a | b |\n|---|--:|:-:|\n| x | 1 | 2 |\n| y | 3 | 4 |\n", "x y", "a b"),
        ("g,a,b\nx,1,2\ny,3,4\nSource: EPA, 2020\n* estimated\n", "x y", "a b"),
        ("g;a;b\nx;1;2\ny;3;4\n;;\nAll values in kt;;\n", "x y", "a b"),
        ("1 2\n3 4\n\nWritten by the model in 2020\n", "", ""),
        ("# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n", "", ""),
    ] {
        let read = content(table);
        assert_eq!(cells(&read), [[1.0, 2.0], [3.0, 4.0]], "{table:?}");
        assert_eq!((read.labels.rows, read.labels.cols), (labels(rows), labels(cols)), "{table:?}");
    }
}

#[test]
fn a_column_of_text_among_the_numbers_joins_the_labels() {
    let read = content("g,a,note,b,day\nx,1,p,2,Mon\ny,3,q,4,Tue\nz,5,r,6,Wed\n");
    assert_eq!(cells(&read), [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]);
    assert_eq!(
        (read.labels.rows.unwrap()[1].as_str(), read.labels.cols.unwrap().join("")),
        ("y q Tue", "ab".into())
    );
}

#[test]
fn options_override_detection() {
    let options = ReadOptions {
        header: Some(true),
        label_columns: Some(1),
        separator: Some(b'|'),
        transpose: Some(true),
        ..ReadOptions::default()
    };
    let read = read_with("9|8|7\n6|1|2\n", &options).unwrap().content;
    assert_eq!(cells(&read), [[1.0], [2.0]]);
    assert_eq!(read.labels.rows.unwrap(), ["8", "7"]);
    assert_eq!(read_with("[[1]]", &options).unwrap_err().fault, ReadErrorKind::BadOption);
}

#[test]
fn a_bad_cell_is_refused_with_its_place() {
    assert_refused("\"a\nb\",c\n1,inf\n", "line 3, column 2: the value is infinite");
    assert_refused("1,2\n1e999,4\n", "line 2, column 1: the value is infinite");
    assert_refused("1,2\n3,4\noops,6\n7,8\n", "line 3, column 1: \"oops\" is not a number");
    assert_refused("1,2\noops,6\n", "line 2, column 1");
    assert_refused("1,oops,3\n4,5,6\n", "line 1, column 2");
    assert_refused("a,b,c\n5%,1,2\n6%,3,4\n", "line 2, column 1: \"5%\" is not a number");
    assert_refused("a,b\n1,\"2\n3,4\n", "line 2, column 2");
    assert_refused("1\n2,3\n4,5\n", "line 1 has 1 fields");
    assert_refused("a;b\n1,234;5\n", "decimal=comma or decimal=point");
    assert_refused("w,1\nx,1,2,3\ny,4,5,6\n", "line 1 has 2 fields");
    assert_refused("1,2,3,4,5\na,b,c,d,e\nf,g,h,i,j\n", "is not a number");
    assert_refused("data.csv", "put @ before its name");
    assert_refused("# name: S\n# type: sparse matrix\n1 1 5\n2 1 7\n", "save -v7");
    assert_refused("400\t410\n101\t1\t2\n205\t3\t4\n", "set header=true");
    assert_refused("1,2\n3\n", "line 2 has 1 fields");
    assert_refused("g,a,b\nx,1,2\ny,3,4\ngene z,5\n", "line 4 has 2 fields");
    assert_refused("g,a,b\nx,1,2\nNote: a new year\ny,3,4\nz,5,6\n", "line 3 has 1 fields");
    assert_refused("!series_matrix_table_begin\nID_REF\ta\nx\t1\n", "cut short");
    assert_refused("[[1,\"x\"]]", "row 1, column 2: \"x\" is not a number");
    assert_refused("[[1,2],[3]]", "row 2 has 1 numbers");
    let banner = "%%MatrixMarket matrix coordinate real general\n% note\n2 2 1\n";
    assert_refused(format!("{banner}2 1 x\n"), "line 4, column 3");
    assert_refused(format!("{banner}3 1 1\n"), "line 4: row 3 is outside 1 to 2");
}

#[test]
fn matrix_market_in_all_its_layouts() {
    for (text, expected) in [
        ("coordinate integer general\n2 2 3\n1 2 1\n2 1 5\n1 2 2\n", [[0.0, 3.0], [5.0, 0.0]]),
        ("coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n", [[1.0, 1.0], [1.0, 0.0]]),
        ("array real general\n2 2\n1\n2\n3\n4\n", [[1.0, 3.0], [2.0, 4.0]]),
        ("array real symmetric\n2 2\n1\n2\n4\n", [[1.0, 2.0], [2.0, 4.0]]),
    ] {
        assert_eq!(cells(&content(format!("%%MatrixMarket matrix {text}"))), expected, "{text}");
    }
    let banner = "%%MatrixMarket matrix coordinate real general\n";
    assert_refused(format!("{banner}2 2 9999999999999\n1 1 1\n"), "promises 9999999999999 entries");
    assert_refused(format!("{banner}2 2 1\n1 1 1\n2 2 1\n"), "more entries");
    assert_refused(format!("{banner}99999999999 2 0\n"), "the limit is");
}

#[test]
fn npy_in_either_order_and_byte_order() {
    let fortran =
        npy("{'descr': '>u2', 'fortran_order': True, 'shape': (2, 2)}", &[0, 1, 0, 2, 1, 0, 0, 4]);
    assert_eq!(cells(&content(fortran)), [[1.0, 256.0], [2.0, 4.0]]);
    assert_eq!(cells(&content(npy_of("<f2", "(1, 1)", &[0, 0x3e]))), [[1.5]]);
    assert_refused(npy_of("<f8", "(40000000, 40000000)", &[0; 8]), "cut short");
    assert_refused(npy_of("<f8", "(99999999999, 99999999999)", &[]), "impossible size");
    assert_refused(npy_of("|O", "(1, 1)", b"pickle"), "integers or floats");
    assert_refused(npy_of("|u1", "(2,)", &[1, 2]), "two dimensions");
}

#[test]
fn scipy_sparse_archives_stay_sparse() {
    let vector = |values: &[u8]| npy_of("|u1", &format!("({},)", values.len()), values);
    let archive = |layout: &str, first: (&str, &[u8]), second: (&str, &[u8]), data: &[u8]| {
        npz(&[
            ("format", npy_of("|S3", "()", layout.as_bytes())),
            ("shape", vector(&[2, 3])),
            (first.0, vector(first.1)),
            (second.0, vector(second.1)),
            ("data", vector(data)),
        ])
    };
    for bytes in [
        archive("csr", ("indptr", &[0, 1, 2]), ("indices", &[2, 0]), &[5, 7]),
        archive("csc", ("indptr", &[0, 1, 1, 2]), ("indices", &[1, 0]), &[7, 5]),
        archive("coo", ("row", &[1, 0, 1]), ("col", &[0, 2, 0]), &[3, 5, 4]),
    ] {
        let read = content(&bytes);
        assert!(matches!(read.matrix, Matrix::Sparse(_)));
        assert_eq!(cells(&read), [[0.0, 0.0, 5.0], [7.0, 0.0, 0.0]]);
        assert_refused(&bytes[..bytes.len() / 2], "cut short");
    }
    assert_refused(archive("csr", ("indptr", &[0, 3, 2]), ("indices", &[2, 0]), &[5, 7]), "indptr");
    assert_refused(
        archive("csr", ("indptr", &[0, 1, 2]), ("indices", &[3, 0]), &[5, 7]),
        "outside",
    );
}

#[test]
fn decimal_marks_and_thousands_are_told_apart() {
    for table in [
        "1234,5;2\n",
        "1.234,5;2\n",
        "1 234,5\t2\n",
        "1\u{a0}234,5;2,0\n",
        "1'234.5,2\n",
        "\"1,234.5\",2\n",
        "1234,5 2,0\n",
        "1,2345e3|2\n",
    ] {
        assert_eq!(cells(&content(table)), [[1234.5, 2.0]], "{table:?}");
    }
    // The cell that settles it may come long after the sample.
    let late = format!("{}0,5;1\n", "1.234;1\n".repeat(500));
    assert_eq!(cells(&content(late))[0], [1234.0, 1.0]);
}

#[test]
fn a_doubtful_reading_comes_with_a_warning() {
    for (table, code) in [
        ("a,b\n\"1,234\",5\n\"2,345\",6\n", "ambiguous_decimal"),
        ("a;b\n1.234;5\n2.345;6\n", "ambiguous_decimal"),
        ("g,400,410,420\nx,1,5,3\ny,4,5,9\n", "ambiguous_header"),
        ("w,1950,2003,2040\nx,1900,2100,2300\ny,1800,2500,2000\n", "ambiguous_header"),
        ("t,a,b\n1,5,3\n2,1,1\n3,9,4\n", "ambiguous_labels"),
        ("1,,3\n,,\n4,5,6\n", "empty_row_skipped"),
        ("1,9\n2,4\n3,7\n4,1\n5,1\n6,8\n", "ambiguous_labels"),
        ("g,h,a\nx,y,1\nz,w,2\nTotal,,3\n", "total_included"),
        ("a,note,b\n1,p,2\n7,q,4\n5,r,6\n", "text_column"),
        ("g,a,b\nx,1,2\nTotal,1,2\n", "total_included"),
        ("g,a,b\nunit,kg,kg\nx,1,2\ny,3,4\n", "skipped_header"),
    ] {
        let warnings = read_with(table, &ReadOptions::default()).unwrap().warnings;
        assert_eq!(
            Vec::from_iter(warnings.iter().map(|warning| &warning.code)),
            [code],
            "{table:?}"
        );
    }
}

#[test]
fn labels_survive_each_encoding() {
    let table = "g,é,b\nµg,1,2\nx,3,4\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let latin: Vec<u8> = table.chars().map(|letter| letter as u8).collect();
    for bytes in [
        latin,
        utf16(table, u16::to_le_bytes),
        utf16(&format!("\u{feff}{table}"), u16::to_be_bytes),
    ] {
        assert_eq!(content(bytes), content(table));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn short_decimals_round_as_the_standard_library_does(text in "[0-9]{0,8}\\.?[0-9]{1,6}") {
        prop_assert_eq!(short_decimal(text.as_bytes()).unwrap().0, text.parse::<f64>().unwrap());
    }

    #[test]
    fn cells_are_cut_as_the_csv_crate_writes_them(cells in prop::collection::vec("([a\",][a\", \n]{0,200}[a\",])?", 2..9)) {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(&cells).unwrap();
        let (bytes, mut record) = (writer.into_inner().unwrap(), Record::default());
        prop_assert!(Splitter::new(&bytes[..], b',').read(&mut record).unwrap());
        prop_assert_eq!(Vec::from_iter(record.cells()), Vec::from_iter(cells.iter().map(String::as_bytes)));
    }
}

#[test]
fn the_first_negative_entry_keeps_its_place_in_the_file() {
    let banner = "%%MatrixMarket matrix coordinate real general\n% note\n2 2 1\n";
    let transposed = ReadOptions { transpose: Some(true), ..ReadOptions::default() };
    for (file, place) in [
        (Vec::from("a,b\r\n\r\n1,2\r\n3,-4\r\n-5,6"), "line 4, column 2: -4.0"),
        (Vec::from(format!("{banner}2 1 -1\n")), "line 4, column 3 (entry 2, 1): -1.0"),
        (npy_of("|i1", "(2, 2)", &[1, 2, 255, 4]), "row 2, column 1: -1.0"),
    ] {
        assert_eq!(read_with(file, &transposed).unwrap().first_negative.unwrap(), place);
    }
}

#[test]
fn no_separator_lays_bare_a_formula_in_a_label() {
    let labels =
        Labels { rows: Some(vec!["x;=4+4".into(), "y\t=1".into(), "a b".into()]), cols: None };
    let mut bytes = Vec::new();
    write(
        &super::Downloadable::InMemory(Labelled {
            matrix: Matrix::Dense(Dense::new(3, 1, vec![1.0_f64; 3])),
            labels,
        }),
        OutputFormat::Csv,
        &mut bytes,
    )
    .unwrap();
    assert_eq!(bytes, b",component_1\n\"x;=4+4\",1.0\n\"y\t=1\",1.0\na b,1.0\n");
}

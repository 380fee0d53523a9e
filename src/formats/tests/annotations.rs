//! Numbers that are not data, and data that only look so.

use super::*;
use crate::formats::common::Selection;

const COUNTS: [&str; 3] = ["3,0", "7,1", "2,5"];

/// Three rows of counts under `a,b`, after these leading cells.
fn table(heading: &str, leading: &str) -> String {
    let rows =
        leading.split(' ').zip(COUNTS).map(|(leading, counts)| format!("{leading},{counts}\n"));
    format!("{heading},a,b\n{}", String::from_iter(rows))
}

fn codes(table: &str) -> Vec<String> {
    read_with(table, &ReadOptions::default())
        .unwrap()
        .warnings
        .into_iter()
        .map(|warning| warning.code)
        .collect()
}

#[test]
fn a_column_that_plainly_is_not_data_labels_the_rows_or_is_left_out() {
    for (heading, leading, first_label, ignored) in [
        ("GeneID", "100287102 653635 7157", "100287102", ""),
        ("SAMPLEID", "4 9 2", "4", ""),
        ("ID_REF", "007 8 x9", "007", ""),
        ("probe.set.id", "11 12 15", "11", ""),
        ("Sample No.", "1 2 4", "1", ""),
        ("GeneID,Symbol", "1,A 2,B 9,C", "1 A", ""),
        ("Hugo_Symbol,Entrez_Gene_Id", "A,1 B,29974 C,", "A", "Entrez_Gene_Id"),
        (
            "Geneid,Chr,Start,End,Strand,Length",
            "g,1,10,90,+,81 h,X,5;7,6;99,-,95 i,2,1,70,+,70",
            "g",
            "Chr Start End Strand Length",
        ),
        ("chrom,chromStart,chromEnd", "chr1,0,500 chr1,500,900 chr2,0,500", "chr1 0 500", ""),
        (
            "target_id,length,eff_length",
            "t,900,750.5 u,300,150.2 v,2000,1850",
            "t",
            "length eff_length",
        ),
        ("name,Length", "g,1002 h,2602 i,502", "g", "Length"),
        ("Raman shift (cm-1)", "200.00 201.69 203.35", "200.00", ""),
        ("WaveNumber", "4000 3998.1 3996.1", "4000", ""),
        ("m/z", "50.1 50.2 50.3", "50.1", ""),
        ("unixTime", "1700000900 1700000000 1700003600", "1700000900", ""),
        ("country,year", "x,1990 x,1991 y,1990", "x 1990", ""),
        ("date", "20240130.0 20240131.0 20240201.0", "20240130.0", ""),
    ] {
        let read = read_with(table(heading, leading), &ReadOptions::default()).unwrap();
        assert_eq!(cells(&read.content), [[3.0, 0.0], [7.0, 1.0], [2.0, 5.0]], "{heading}");
        let found = (
            &*read.content.labels.rows.unwrap()[0],
            read.read_as.ignored_columns.unwrap_or_default().join(" "),
        );
        assert_eq!(
            (found, read.warnings),
            ((first_label, ignored.to_owned()), vec![]),
            "{heading}"
        );
    }
}

#[test]
fn a_column_that_only_happens_to_look_so_stays_data() {
    for (heading, leading, warns) in [
        ("lipid", "4 9 2", false),
        ("Madrid", "40 90 20", false),
        ("ID", "0.5 0.25 0.75", false),
        ("ID_1", "4 9 2", false),
        ("Sepal.Length", "51 47 49", false),
        ("NO", "4 9 2", false),
        ("heat index", "31 40 35", false),
        ("frequency", "90 12 30", false),
        ("reaction time", "0.3 0.5 0.4", false),
        ("day_1", "1 2 9", false),
        ("revenue", "1200.5 3100.25 9000", false),
        ("population", "1100000000 1250000000 1300000000", true),
        ("Kennung", "9100287 653635 71570", true),
        ("frequency", "90 12 11", true),
    ] {
        let table = table(heading, leading);
        assert_eq!(content(&table).matrix.shape(), (3, 3), "{heading}");
        assert_eq!(codes(&table), Vec::from_iter(warns.then_some("ambiguous_labels")), "{heading}");
    }
}

#[test]
fn an_axis_without_a_known_name_is_warned_of() {
    let rows = |axis: fn(f64) -> f64| {
        String::from_iter((0..40).map(|at| format!("{},{},1\n", axis(at as f64), at * at % 7)))
    };
    for axis in [|at: f64| (1800.0 - 1.4 * at).round(), |at: f64| 1e4 / (30.0 + at)] {
        for header in ["", "Verschiebung,a,b\n"] {
            assert_eq!(codes(&format!("{header}{}", rows(axis))), ["ambiguous_labels"]);
        }
        assert_eq!(content(format!("λ [nm],a,b\n{}", rows(axis))).matrix.shape(), (40, 2));
    }
    assert_eq!(codes(&rows(|at| at * 9.0 + at * at % 7.0)), [""; 0]);
}

#[test]
fn unassigned_reads_are_left_out_and_a_word_is_not() {
    for (rows, kept) in [
        ("__no_feature,90,80\n__ambiguous,4,5\n", 2),
        ("N_unmapped,90,80\n", 2),
        ("no_feature,90,80\nambiguous,4,5\n", 2),
        ("ambiguous,4,5\n__init__,1,1\n", 4),
    ] {
        let read = read_with(format!("x,1,2\ny,3,4\n{rows}"), &ReadOptions::default()).unwrap();
        assert_eq!(
            (read.content.matrix.shape().0, read.read_as.ignored_rows.is_some()),
            (kept, kept == 2),
            "{rows}"
        );
    }
    assert_eq!(codes("g,a,b,c\nx,1,2,3\ny,1,0,1\nz,2,2,0\nToutes,4,4,4\n"), ["total_included"]);
}

#[test]
fn options_leave_lines_out_by_name_or_position() {
    let read = |file: &str, columns, rows| {
        let [ignore_columns, ignore_rows] = [columns, rows].map(Selection::parse);
        read_with(file, &ReadOptions { ignore_columns, ignore_rows, ..ReadOptions::default() })
    };
    let file = "g,\"a,b\",note,c,d\nx,1,?,2,3\ny,4,5,6,7\nz,8,9,0,1\n";
    for (columns, rows, expected) in [
        ("NOTE,5", "y", [[1.0, 2.0], [8.0, 0.0]]),
        ("2..3", "1", [[6.0, 7.0], [0.0, 1.0]]),
        (r#"["a,b", 3]"#, "z", [[2.0, 3.0], [6.0, 7.0]]),
    ] {
        assert_eq!(cells(&read(file, columns, rows).unwrap().content), expected);
    }
    assert_eq!(cells(&read("[[1,2],[3,4]]", "1", "2").unwrap().content), [[2.0]]);
    let kept = read("gene,length,a\nx,900,1\n__no_feature,800,2\n", "none", "none").unwrap();
    assert_eq!(kept.content.matrix.shape(), (2, 2));
    for columns in ["e", "6", "0", "2..5"] {
        assert_eq!(
            read(file, columns, "none").unwrap_err().fault,
            ReadErrorKind::BadOption,
            "{columns}"
        );
    }
}

#[test]
fn words_that_head_columns_of_counts_are_only_words() {
    let counts = |row: usize| {
        Vec::from_iter((0..8).map(|col| ((row * row + col * row + col) % 7 / 2).to_string()))
            .join(",")
    };
    let table = format!(
        ",start,end,gene,length,id,chr,year,strand\n{}",
        String::from_iter((0..30).map(|row| format!("d{row},{}\n", counts(row))))
    );
    assert_eq!((content(&table).matrix.shape(), codes(&table)), ((30, 8), vec![]));
}

#[test]
fn an_unknown_heading_over_identifiers_is_warned_of_however_wide_the_table() {
    let table = String::from_iter(
        (0..30).map(|row| format!("{},1,0,{row},4,2,9\n", 1_000_003 * (row * 7 % 31) + 5)),
    );
    assert_eq!(codes(&format!("Kennung,a,b,c,d,e,f\n{table}")), ["ambiguous_labels"]);
}

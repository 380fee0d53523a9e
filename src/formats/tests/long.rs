//! Tables with a line for each cell.

use super::*;
use crate::formats::common::{ParsedMatrix, Selection, TableLayout};

fn codes(parsed: &ParsedMatrix) -> Vec<&str> {
    parsed.warnings.iter().map(|warning| &*warning.code).collect()
}

#[test]
fn a_plainly_long_table_is_pivoted() {
    for table in [
        "userId,movieId,rating,timestamp\n2,10,5,964982703\n1,9,4,964981247\n1,10,3,964982224\n",
        "2\t10\t5\t964982703\n1\t9\t4\t964981247\n1\t10\t3\t964982224\n",
        "2::10::5::964982703\n1::9::4::964981247\n1::10::3::964982224\n",
        ",count,gene,cell\n0,5,2,10\n1,4,1,9\n2,3,1,10\n",
        "doc;term;n;note\n2;10;5,0;x\n1;9;4;y\n1;10;3;z\n\nSource: made up\n",
    ] {
        let read = content(table);
        assert!(matches!(read.matrix, Matrix::Sparse(_)), "{table}");
        assert_eq!(cells(&read), [[4.0, 3.0], [0.0, 5.0]], "{table}");
        assert_eq!(
            [read.labels.rows.unwrap(), read.labels.cols.unwrap()],
            [["1", "2"], ["9", "10"]]
        );
    }
}

#[test]
fn a_wide_table_stays_wide_and_a_doubtful_one_warns() {
    for (table, shape, warns) in [
        ("gene_id,gene_name,count\nE1,A,4\nE2,B,5\nE3,C,6\n", (3, 1), false),
        ("a,b,c\n1,1,4\n1,2,5\n2,1,6\n", (3, 3), false),
        ("user,item,s1,s2\nx,p,1,2\nx,q,3,4\ny,p,5,6\n", (3, 2), false),
        ("Mutation type,Trinucleotide,Sample1\nC>A,ACA,4\nC>A,ACC,5\nC>G,ACA,6\n", (3, 1), true),
        ("1,1,4\n1,7,5\n1,9,1\n2,1,6\n2,3,2\n2,7,2\n", (6, 3), true),
    ] {
        let read = read_with(table, &ReadOptions::default()).unwrap();
        assert_eq!(
            (read.content.matrix.shape(), codes(&read).contains(&"ambiguous_layout")),
            (shape, warns),
            "{table}"
        );
    }
}

#[test]
fn options_name_the_columns_and_repeats_are_summed() {
    let table = "a,b,c,d\nx,7,p,1\ny,7,p,2\nx,8,p,4\nx,7,q,NA\n";
    let long = ReadOptions { layout: Some(TableLayout::Long), ..ReadOptions::default() };
    for options in [
        ReadOptions { long_columns: Selection::parse("a,3,d"), ..ReadOptions::default() },
        ReadOptions { ignore_columns: Selection::parse("b"), ..long.clone() },
    ] {
        let read = read_with(table, &options).unwrap();
        assert_eq!(cells(&read.content), [[5.0, 0.0], [2.0, 0.0]]);
        assert_eq!(codes(&read), ["repeated_pairs", "lines_without_value"]);
    }
    let ratings = "user,item,rating\n1,1,4\n2,2,5\n";
    assert_eq!(codes(&read_with(ratings, &long).unwrap()), ["looks_like_ratings"]);
    let wide = ReadOptions { layout: Some(TableLayout::Wide), ..ReadOptions::default() };
    assert_eq!(read_with(ratings, &wide).unwrap().content.matrix.shape(), (2, 3));
    assert_refused(format!("{ratings}3,,1\n"), "line 4, column 2: the key is blank");
    assert_refused(format!("{ratings}3,3,good\n"), "line 4, column 3: \"good\" is not a number");
    assert_eq!(read_with("[[1]]", &long).unwrap_err().fault, ReadErrorKind::BadOption);
}

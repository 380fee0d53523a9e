//! A matrix in blocks, against the same one in memory.

use std::env::temp_dir;
use std::io::{Seek, Write};

use ndarray::Array2;
use proptest::prelude::*;

use super::ExternalSorter;
use crate::matrix::{Labelled, Labels, Matrix, layout};
use crate::testing::{array, dense, seeded, sparse, streamed, uniform};

fn cells(matrix: &Matrix) -> Array2<f64> {
    array(&matrix.as_dense())
}

/// A matrix whose four bands of rows need `u8`, `u16`, `f32` and `f64`. Some rows and columns are
/// empty.
fn sample(rows: usize, cols: usize, seed: u64) -> Array2<f64> {
    let draws = uniform(rows, cols, seed);
    Array2::from_shape_fn((rows, cols), |(i, j)| match (draws[[i, j]], 4 * i / rows) {
        (draw, _) if draw < 0.4 || i % 17 == 3 || j % 13 == 5 => 0.0,
        (draw, 0) => (255.0 * draw).ceil(),
        (draw, 1) => (65535.0 * draw).ceil(),
        (draw, 2) => f64::from(draw as f32),
        (draw, _) => draw,
    })
}

fn written(matrix: Matrix) -> Vec<u8> {
    let labels = Labels { rows: Some(vec!["é".into(); matrix.shape().0]), cols: None };
    let mut bytes = Vec::new();
    layout::write(&Labelled { matrix, labels }, &mut bytes).unwrap();
    bytes
}

fn opened(bytes: &[u8]) -> std::io::Result<Labelled> {
    let mut file = tempfile::tempfile()?;
    file.write_all(bytes)?;
    file.rewind()?;
    layout::open(file, &temp_dir(), true)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn it_is_the_matrix_that_it_was_made_of(rows in 1..150_usize, cols in 1..90_usize, is_sparse: bool, by_rows: bool, seed: u64) {
        let v = sample(rows, cols, seed);
        let held = if is_sparse { sparse(&v) } else { Matrix::Dense(dense(&v)) };
        let matrix = streamed(&held, by_rows);
        let Matrix::Streamed(blocks) = &matrix else { unreachable!() };
        let turned = blocks.turned().unwrap();
        prop_assert_ne!(turned.by_rows, by_rows);
        prop_assert_eq!(cells(&Matrix::Streamed(turned)), &v);
        prop_assert_eq!(matrix.count(), held.count());
        for (at, (row, col, value)) in matrix.entries().enumerate() {
            prop_assert_eq!((matrix.cell_at(at), matrix.get(row, col), value), ((row, col), v[[row, col]], value));
        }
        let scaled = |matrix: &Matrix| cells(&matrix.map(|i, j, value| value * (i + 2 * j) as f64));
        prop_assert_eq!(scaled(&matrix), scaled(&held));
        let cut = |matrix: &Matrix| {
            let gone = |count: usize| Vec::from_iter((1..count).filter(|at| at % 3 == 0 || (20..60).contains(at)));
            cells(&Labelled::from(matrix.clone()).without(&gone(rows), &gone(cols)).matrix)
        };
        prop_assert_eq!(cut(&matrix), cut(&held));
        for bytes in [written(matrix.clone()), written(held)] {
            let (read, opened) = (layout::read(&mut &bytes[..], bytes.len() as u64).unwrap(), opened(&bytes).unwrap());
            prop_assert!(matches!(opened.matrix, Matrix::Streamed(_)) && opened.labels == read.labels);
            prop_assert_eq!([cells(&read.matrix), cells(&opened.matrix)], [v.clone(), v.clone()]);
        }
    }

    #[test]
    fn entries_in_any_order_add_up(rows in 1..200_usize, cols in 1..200_usize, seed: u64) {
        let (mut expected, mut entries) = (Array2::<f64>::zeros((rows, cols)), ExternalSorter::new(&temp_dir()).unwrap());
        for draw in uniform(3000, 3, seed).outer_iter() {
            let (row, col) = ((draw[0].powi(3) * rows as f64) as usize, (draw[1] * cols as f64) as usize);
            expected[[row, col]] += draw[2];
            entries.push(col, row, draw[2]).unwrap();
        }
        let blocks = entries.finish((rows, cols), |[col, row]| [row, col]).unwrap();
        prop_assert!(blocks.form().width <= 2 * blocks.lines());
        prop_assert_eq!(cells(&Matrix::Streamed(blocks)), expected);
    }
}

#[test]
fn blocks_end_at_whole_chunks_but_for_lines_too_long_for_that() {
    let mut v = uniform(700, 200, 1).mapv(|draw| f64::from(draw < 0.1));
    v.slice_mut(ndarray::s![330..350, ..]).fill(1.0);
    let Matrix::Streamed(blocks) = streamed(&sparse(&v), true) else { unreachable!() };
    let ends = Vec::from_iter(blocks.index().iter().map(|block| block.lines.end));
    let odd = Vec::from_iter(ends.iter().filter(|&end| end % 32 != 0));
    assert!(ends.len() > 6 && matches!(odd[..], [330..350, 700]), "{ends:?}");
    assert!(blocks.index().iter().all(|block| block.values.len() <= 4 * super::SMALL_BLOCK));
}

#[test]
fn small_counts_take_three_bytes_each() {
    let counts = uniform(40, 300, 1).mapv(|draw| (200.0 * draw).ceil());
    assert!(written(streamed(&sparse(&counts), true)).len() < 40 * 300 * 13 / 4);
}

#[test]
fn a_changed_or_lost_byte_is_noticed_before_a_number_is_used() {
    let bytes = written(streamed(&sparse(&sample(60, 30, 1)), false));
    let goes_through = |bytes: &[u8]| {
        let Matrix::Streamed(blocks) = opened(bytes)?.matrix else { unreachable!() };
        (0..blocks.index().len()).try_for_each(|at| blocks.read(at).map(drop))
    };
    goes_through(&bytes).unwrap();
    // The last four bytes are the checksum of the whole object, which reading it block by block
    // does not verify.
    for at in (0..300).chain((300..bytes.len() - 4).step_by(37)) {
        let mut changed = bytes.clone();
        changed[at] ^= 0x41;
        assert!(goes_through(&changed).is_err(), "byte {at} changed");
        assert!(layout::read(&mut &changed[..], bytes.len() as u64).is_err(), "byte {at} changed");
        assert!(goes_through(&bytes[..at]).is_err(), "cut at {at}");
    }
}

#[test]
fn the_fixtures_of_version_2_open_and_are_written_as_they_are() {
    let lines = Array2::from_shape_fn((8, 5), |(i, j)| {
        let (row, col) = (i as f64, j as f64);
        let kinds = [row + col + 1.0, 300.0 * (col + 1.0), 0.5 + col, 0.1 * (row + 1.0)];
        if (i + j) % 3 == 0 { 0.0 } else { kinds[i / 2] }
    });
    for (name, expected) in [("dense-by-rows", lines.view()), ("sparse-by-columns", lines.t())] {
        let bytes = std::fs::read(format!(
            "{}/tests/fixtures/layout-v2/{name}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        let (content, mut again) = (opened(&bytes).unwrap(), Vec::new());
        assert_eq!(cells(&content.matrix), expected);
        layout::write(&content, &mut again).unwrap();
        assert_eq!(again, bytes);
        assert_eq!(content.labels.rows.or(content.labels.cols).unwrap()[7], "é");
    }
}

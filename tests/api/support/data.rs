//! Matrices for the tests: generated, or read without the service's own readers.

use std::io::Cursor;
use std::path::PathBuf;

use ndarray::{Array2, ShapeBuilder};
use rand::{RngExt, SeedableRng};
use serde_json::Value;

/// The path of a file under `NMF_TEST_DATA`. Without that variable, says that the test is skipped.
pub fn outside(path: &str) -> Option<PathBuf> {
    let root = std::env::var_os("NMF_TEST_DATA").filter(|root| !root.is_empty());
    if root.is_none() {
        super::skip(&format!("set NMF_TEST_DATA to the folder with {path}"));
    }
    Some(PathBuf::from(root?).join(path))
}

pub fn example(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/examples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn uniform(rows: usize, cols: usize, seed: u64) -> Array2<f64> {
    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    Array2::from_shape_simple_fn((rows, cols), || rng.random())
}

pub fn rows(matrix: &Array2<f64>) -> Value {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

pub fn norm(matrix: &Array2<f64>) -> f64 {
    matrix.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// An entry of a matrix: row, column and value.
pub type Entry = (usize, usize, f64);

pub fn matrix_market(rows: usize, cols: usize, entries: &[Entry]) -> String {
    let lines: String =
        entries.iter().map(|(i, j, value)| format!("{} {} {value}\n", i + 1, j + 1)).collect();
    format!(
        "%%MatrixMarket matrix coordinate real general\n{rows} {cols} {}\n{lines}",
        entries.len()
    )
}

fn numbers(file: npyz::NpyFile<impl std::io::Read>) -> Vec<f64> {
    fn widen<N: npyz::Deserialize + Into<f64>>(
        file: npyz::NpyFile<impl std::io::Read>,
    ) -> Vec<f64> {
        file.into_vec::<N>().unwrap().into_iter().map(Into::into).collect()
    }
    match &file.dtype().descr()[2..4] {
        "u1" => widen::<u8>(file),
        "u2" => widen::<u16>(file),
        "i4" => widen::<i32>(file),
        "f4" => widen::<f32>(file),
        _ => widen::<f64>(file),
    }
}

pub fn from_npy(bytes: &[u8]) -> Array2<f64> {
    let file = npyz::NpyFile::new(bytes).unwrap();
    let shape = (file.shape()[0] as usize, file.shape()[1] as usize);
    Array2::from_shape_vec(shape.set_f(file.order() == npyz::Order::Fortran), numbers(file))
        .unwrap()
}

/// The entries of a `.npy`, a CSR `.npz` or a general coordinate `.mtx` without repeats.
pub fn entries(name: &str, bytes: &[u8]) -> Vec<Entry> {
    if name.ends_with(".npy") {
        return from_npy(bytes).indexed_iter().map(|((i, j), &value)| (i, j, value)).collect();
    }
    if name.ends_with(".mtx") {
        let lines = str::from_utf8(bytes).unwrap().lines().filter(|line| !line.starts_with('%'));
        let entry = |line: &str| {
            let words: Vec<f64> =
                line.split_whitespace().map(|word| word.parse().unwrap()).collect();
            (words[0] as usize - 1, words[1] as usize - 1, words[2])
        };
        return lines.skip(1).map(entry).collect();
    }
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).unwrap();
    let [starts, cols, values] = ["indptr.npy", "indices.npy", "data.npy"]
        .map(|member| numbers(npyz::NpyFile::new(archive.by_name(member).unwrap()).unwrap()));
    let places = starts.windows(2).enumerate();
    let places = places
        .flat_map(|(row, span)| (span[0] as usize..span[1] as usize).map(move |at| (row, at)));
    places.map(|(row, at)| (row, cols[at] as usize, values[at])).collect()
}

/// ‖V − WH‖ / ‖V‖ from V's entries.
pub fn relative_error(v: &[Entry], w: &Array2<f64>, h: &Array2<f64>) -> f64 {
    let (mut squares, mut v_times_w) = (0.0, Array2::<f64>::zeros((h.ncols(), h.nrows())));
    let (rank, w_values) = (h.nrows(), w.as_slice().unwrap());
    let sums = v_times_w.as_slice_mut().unwrap();
    for &(i, j, value) in v {
        squares += value * value;
        let pairs = sums[j * rank..][..rank].iter_mut().zip(&w_values[i * rank..]);
        pairs.for_each(|(sum, w)| *sum += value * w);
    }
    let fitted = (w.t().dot(w) * h.dot(&h.t())).sum();
    ((squares - 2.0 * (v_times_w.t().to_owned() * h).sum() + fitted) / squares).sqrt()
}

pub fn to_npy(matrix: &Array2<f64>) -> Vec<u8> {
    use npyz::WriterBuilder;
    let (mut bytes, shape) = (Vec::new(), [matrix.nrows() as u64, matrix.ncols() as u64]);
    let mut file = npyz::WriteOptions::new()
        .default_dtype()
        .shape(&shape)
        .writer(&mut bytes)
        .begin_nd()
        .unwrap();
    file.extend(matrix.iter().copied()).unwrap();
    file.finish().unwrap();
    bytes
}

//! The source of the CUDA kernels, and Rust copies of their argument structs. The `.cu` files in
//! `kernels/` explain the fields.

use bytemuck::{Pod, Zeroable};

use crate::gpu::Address;

macro_rules! sources {
    ($($file:literal),*) => { [$(concat!(include_str!("kernels/common.cu"), include_str!($file))),*] };
}

/// The kernels, as four separate programs. These are compiled in parallel, since a job has to wait
/// for them.
pub const SOURCES: [&str; 4] = sources!(
    "kernels/matrix.cu",
    "kernels/products.cu",
    "kernels/least_squares.cu",
    "kernels/divergence.cu"
);

/// The count of numbers in a `Tally`, which is what one thread adds to its run's measures.
pub const TALLY: usize = 4;
/// The number of rows of sums that the `moments` kernel writes.
pub const MOMENTS: usize = 5;

/// The arguments for one task of the kernel named `KERNEL`. A launch takes a list of tasks, usually
/// one for each run.
pub trait Arguments: Pod {
    const KERNEL: &str;
}

macro_rules! structs {
    ($($name:ident { $($field:ident: $kind:ty),* $(,)? })*) => {$(
        #[derive(Clone, Copy, Default, Pod, Zeroable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $kind),* }
    )*};
}

macro_rules! kernels {
    ($($kernel:ident($name:ident $fields:tt))*) => {
        structs!($($name $fields)*);
        $(impl Arguments for $name { const KERNEL: &str = stringify!($kernel); })*
        pub const KERNELS: &[&str] = &[$(stringify!($kernel)),*];
    };
}

structs! {
    Lines {
        narrow: Address, wide: Address,
        places: Address, starts: Address, owners: Address, firsts: Address,
        lines: usize, segments: usize,
        length: usize, span: usize, line_stride: usize, place_stride: usize,
    }
    Factor {
        ahead: Address, plain: Address, counts: Address, scales: Address,
        ridge: Address, centre: Address, free: Address, lines: usize,
    }
}

kernels! {
    convert(Convert {
        from: Lines, narrow: Address, wide: Address, cells: usize, rows: usize, scale: f64,
    })
    expand(Expand { from: Lines, to: Address })
    erase(Erase { from: Lines, cells: Lines })
    place(Place { from: Address, counts: Address, to: Address, lines: usize, stride: usize })
    gather(Gather { v: Lines, other: Address, counts: Address, partial: Address, width: usize })
    add_segments(AddSegments { v: Lines, partial: Address, to: Address, width: usize })
    add_rows(AddRows { from: Address, to: Address, rows: usize, width: usize, span: usize })
    gram(Gram { x: Address, counts: Address, partial: Address, lines: usize, span: usize })
    moments(Moments { factor: Factor, x: Address, partial: Address, span: usize, zero: f64 })
    pose(Pose { gram: Address, held: Lines, other: Address, q: Address })
    sweep(Sweep {
        x: Factor, terms: Address, q: Address, has_own_q: usize,
        c: Address, stride: usize, scale: f64, tallies: Address,
        measures_first: usize, most_sweeps: usize, settled: f64, beta: f64, clips: usize,
    })
    ratio(Ratio {
        v: Lines, weights: Lines, scale: f64, weight_scale: f64,
        x: Address, counts: Address, other: Address, other_counts: Address,
        partial: Address, tallies: Address,
    })
    multiply(Multiply {
        x: Factor, terms: Address, up: Address, down: Address, down_scale: f64,
        tallies: Address, threads: usize, zero: f64, updates: usize, beta: f64,
    })
}

//! The GPUs that this process may use, and whether each has passed its self-check.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};

use crate::blocking::spawn_blocking;
use crate::factorize::{Card, check_gpu};
use crate::gpu::Cuda;
use crate::memory::Budget;
use crate::sync::lock;

/// How long after a failed self-check a GPU is checked again. Its memory may only have been full.
const CHECK_AGAIN_AFTER: Duration = Duration::from_secs(60);

/// The GPUs that NMF_GPUS selects.
#[derive(Clone)]
pub enum Selection {
    All,
    These(Vec<usize>),
}

impl Selection {
    pub const NONE: Self = Self::These(Vec::new());

    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text.trim() {
            // Docker Compose passes an unset variable on as an empty string.
            "all" | "" => Ok(Self::All),
            "none" => Ok(Self::NONE),
            list => {
                let numbers = list.split(',').map(|number| number.trim().parse::<usize>());
                let numbers: Result<std::collections::BTreeSet<_>, _> = numbers.collect();
                let numbers =
                    numbers.map_err(|_| "it must be all, none, or numbers such as 0,2")?;
                Ok(Self::These(numbers.into_iter().collect()))
            }
        }
    }
}

/// The outcome of the search for GPUs. `Ok` lists each one's number, with the device or the reason
/// why it could not be opened. `Err` says why there are none at all.
pub type Found = Result<Vec<(usize, Result<Arc<Device>, String>)>, String>;

#[derive(Clone)]
pub struct Devices {
    selection: Selection,
    most_bytes: u64,
    found: Arc<OnceLock<Found>>,
}

pub struct Device {
    pub number: usize,
    pub card: Card,
    pub memory: Budget,
    /// If the GPU is out of use: the reason, and the time of its next self-check.
    fault: Mutex<Option<(String, Instant)>>,
}

impl Devices {
    /// Does not load CUDA yet. At most `most_bytes` of each GPU's memory will be used.
    pub fn new(selection: Selection, most_bytes: Option<u64>) -> Self {
        Self { selection, most_bytes: most_bytes.unwrap_or(u64::MAX), found: Arc::default() }
    }

    /// No GPUs, for a process that has no workers.
    pub fn unused() -> Self {
        let found = OnceLock::from(Err("this process serves only the API".into()));
        Self { found: Arc::new(found), ..Self::new(Selection::NONE, None) }
    }

    /// Loads CUDA and checks each GPU. That takes seconds on the first call, and later calls return
    /// the same result.
    pub fn find_blocking(&self) -> &Found {
        self.found.get_or_init(|| {
            let found = self.search();
            if let Err(why) = &found {
                tracing::info!(why, "no GPU is used");
            }
            found
        })
    }

    pub async fn find(&self) {
        let devices = self.clone();
        let _ = spawn_blocking(move || _ = devices.find_blocking()).await;
    }

    pub fn are_found(&self) -> bool {
        self.found.get().is_some()
    }

    fn search(&self) -> Found {
        if matches!(&self.selection, Selection::These(numbers) if numbers.is_empty()) {
            return Err("NMF_GPUS is none".into());
        }
        let cuda = Cuda::load().map_err(|error| error.to_string())?;
        let numbers = match &self.selection {
            Selection::All => Vec::from_iter(0..cuda.count),
            Selection::These(numbers) => numbers.clone(),
        };
        let open = |number| {
            let gpu = cuda.open(number, self.most_bytes).map_err(|error| error.to_string());
            let gpu = gpu.inspect_err(|why| tracing::warn!(number, why, "a GPU is not used"))?;
            let (memory, fault) = (Budget::new(gpu.memory, 0), Mutex::default());
            let device = Device { number, card: Card::new(gpu), memory, fault };
            device.check();
            Ok(Arc::new(device))
        };
        Ok(std::thread::scope(|scope| {
            let opening =
                Vec::from_iter(numbers.iter().map(|&number| scope.spawn(move || open(number))));
            let opened = opening.into_iter().map(|thread| {
                thread.join().unwrap_or_else(|_| Err("its self-check stopped on a bug".into()))
            });
            numbers.iter().copied().zip(opened).collect()
        }))
    }

    /// All the GPUs that could be opened, including those that are out of use.
    pub fn all(&self) -> impl Iterator<Item = &Arc<Device>> {
        self.found
            .get()
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|(_, device)| device.as_ref().ok())
    }

    pub fn usable(&self) -> impl Iterator<Item = &Arc<Device>> {
        self.all().filter(|device| device.fault().is_none())
    }

    /// The memory of the largest usable GPU, in bytes.
    pub fn largest(&self) -> Option<u64> {
        self.usable().map(|device| device.memory.total).max()
    }

    pub fn why_none(&self) -> String {
        let of_one = |(number, device): &(usize, Result<Arc<Device>, String>)| {
            let why = device.as_ref().map_or_else(|why| Some(why.clone()), |device| device.fault());
            format!("GPU {number}: {}", why.unwrap_or("it is too small".into()))
        };
        match self.found.get() {
            Some(Ok(all)) if !all.is_empty() => Vec::from_iter(all.iter().map(of_one)).join("; "),
            Some(Err(why)) => why.clone(),
            _ => "the driver shows no GPU".into(),
        }
    }
}

impl Device {
    fn state(&self) -> MutexGuard<'_, Option<(String, Instant)>> {
        lock(&self.fault)
    }

    /// Why this GPU is out of use, or `None` if it is usable.
    pub fn fault(&self) -> Option<String> {
        self.state().as_ref().map(|(why, _)| why.clone())
    }

    /// Takes the GPU out of use until it has passed another self-check.
    pub fn note_error(&self, error: &impl ToString) {
        self.state().get_or_insert_with(|| (error.to_string(), Instant::now()));
    }

    /// Whether a self-check is due. If so, the next one is put off, and the caller must call
    /// [`Self::check`].
    pub fn take_due_check(&self) -> bool {
        let mut state = self.state();
        let due = state.as_mut().map(|(_, due)| due).filter(|due| **due <= Instant::now());
        due.map(|due| *due = Instant::now() + CHECK_AGAIN_AFTER).is_some()
    }

    /// Runs the self-check, and records its outcome. This blocks, and nothing else may be using the
    /// GPU meanwhile.
    pub fn check(&self) {
        let Self { number, card, memory, .. } = self;
        let fault = check_gpu(card).err().map(|error| format!("it failed its self-check: {error}"));
        match &fault {
            None => tracing::info!(
                number,
                name = card.gpu.name,
                memory = memory.total,
                "a GPU is ready"
            ),
            Some(why) => tracing::warn!(number, why, "a GPU is not used"),
        }
        *self.state() = fault.map(|why| (why, Instant::now() + CHECK_AGAIN_AFTER));
    }
}

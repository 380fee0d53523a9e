//! What a column's heading says that it holds, however it is cased or joined.

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Id,
    /// A heading such as `code`, or `lipid`, which ends in "id". Only the values can tell whether
    /// it is an identifier.
    MaybeId,
    /// The chromosome, or the strand.
    Chromosome,
    Position,
    Length,
    /// The axis of a spectrum or of another scan, such as the wavelength.
    Axis,
    Time,
    Other,
}

const ENTITIES: &str = "gene entrez entrezgene ncbi sample probe probeset user item movie cell tax taxon patient subject \
    doc document otu asv feature row site station spot transcript protein peak compound customer product record case \
    spectrum scan run word term book song track artist obs ref pubmed pm u";
const CHROMOSOMES: &str = "chr chrom chromosome seqname seqnames strand contig scaffold";
const POSITIONS: &str = "start end stop begin pos position chromstart chromend txstart txend tss bp coord coordinate coordinates";
const LENGTHS: &str = "length lengths len width genelength efflength size";
/// Words that may accompany a position or a length in a genomic heading, as in `gene_start`.
const GENOMIC: &str = "gene genes geneid transcript tx exon exonic cds feature effective eff merged union region peak bin \
    contig seq sequence locus genomic genome ensembl target bp nt kb chr chrom chromosome";
const AXES: &str = "wavelength wavelengths wavenumber wavenumbers wave wl wn raman ramanshift shift lambda λ mz frequency freq \
    energy theta twotheta θ angle channel band pixel wellenlänge wellenzahl longueur retention rt \
    nm µm um cm ppm hz khz mhz ghz thz ev kev mev deg da";
const TIMES: &str = "time timestamp datetime date epoch unix unixtime ts utc created updated year yyyymmdd day month hour \
    minute minutes min seconds sec ms elapsed zeit datum fecha";

pub struct Heading {
    /// The heading's words, in lower case.
    words: Vec<String>,
}

fn is_among(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

impl Heading {
    pub fn new(name: &str) -> Self {
        let (letters, mut words) = (Vec::from_iter(name.chars().take(200)), vec![String::new()]);
        for (at, &letter) in letters.iter().enumerate() {
            let before = letters[at.saturating_sub(1)];
            let is_unit = ["eV", "Hz"].iter().any(|unit| unit.chars().eq([before, letter]));
            let begins_word = (before.is_lowercase() && letter.is_uppercase() && !is_unit)
                || before.is_numeric() != letter.is_numeric();
            if begins_word || !letter.is_alphanumeric() {
                words.push(String::new());
            }
            words
                .last_mut()
                .into_iter()
                .filter(|_| letter.is_alphanumeric())
                .for_each(|word| word.extend(letter.to_lowercase()));
        }
        words.retain(|word| !word.is_empty());
        Self { words }
    }

    /// Whether any of its words, or all of them joined, is in this list.
    pub fn has(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_among(list, word))
            || (self.words.len() > 1 && is_among(list, &self.words.concat()))
    }

    /// Whether the heading ends in a number, as `day_3` and `ID12` do, and so names one of a series
    /// of samples. The unit `cm-1` does not count.
    pub fn is_numbered(&self) -> bool {
        self.words
            .last()
            .is_some_and(|last| last.starts_with(|letter: char| letter.is_ascii_digit()))
            && !self.words.ends_with(&["cm".into(), "1".into()])
    }

    pub fn first_word(&self) -> &str {
        self.words.first().map_or("", String::as_str)
    }

    /// Whether it speaks of genes or other sequences.
    pub fn is_genomic(&self) -> bool {
        self.has("gene genes geneid transcript exon exonic locus ensembl entrez contig strand chr chrom chromosome seqnames targetid efflength effectivelength")
    }

    pub fn meaning(&self) -> Meaning {
        let Some(last) = self.words.last().filter(|_| !self.is_numbered()) else {
            return Meaning::Other;
        };
        let is_only = |list| {
            self.has(list)
                && self.words.iter().all(|word| is_among(list, word) || is_among(GENOMIC, word))
        };
        let stem = last.strip_suffix("id");
        match () {
            () if is_among("id ids identifier accession", last)
                || self.first_word() == "id"
                || self.has("entrez entrezgene") =>
            {
                Meaning::Id
            }
            () if stem.is_some_and(|stem| is_among(ENTITIES, stem)) => Meaning::Id,
            () if is_only(POSITIONS) => Meaning::Position,
            () if is_only(LENGTHS) => Meaning::Length,
            () if is_only(CHROMOSOMES) || self.words == ["chromosome", "name"] => {
                Meaning::Chromosome
            }
            () if self.has(TIMES) => Meaning::Time,
            () if is_among("no nr num number code key index idx", last)
                && is_among(ENTITIES, self.first_word()) =>
            {
                Meaning::Id
            }
            () if self.has(AXES) => Meaning::Axis,
            () if self.words.len() == 1 && is_among(ENTITIES, last) && last.len() > 2 => {
                Meaning::MaybeId
            }
            () if stem.is_some()
                || is_among("nr num number code key index idx barcode zip gi", last) =>
            {
                Meaning::MaybeId
            }
            () => Meaning::Other,
        }
    }
}

//! Decides what follows a round: another round, or the answer. The stages are, in order, the choice
//! of the rank, the starts, their consensus and the bootstrap. A job goes through only those that
//! it has asked for.

use super::answer::Answer;
use super::context::{Result, Study};
use super::evidence::Evidence;
use super::records::{Outcome, Record, Records};
use super::rounds::{Round, Run, Stage, Trial};
use super::search::{MOST_TRIALS, Search};
use super::survey::Survey;
use crate::factorize::Combine;
use crate::factorize::StopReason;
use crate::stop;

pub enum Next {
    Round(Round),
    /// `None` if no run has factors.
    Answer(Option<Box<Answer>>),
}

/// The reason why a job must end with the runs that it already has.
#[derive(Clone, Copy, PartialEq)]
pub enum Interruption {
    Cancelled,
    OutOfTime,
}

impl Study<'_> {
    /// `later` are the rounds after the first, and `outcomes` come with the numbers of their runs.
    pub fn decide(
        &self,
        later: &[Round],
        outcomes: Vec<(usize, Outcome)>,
        interruption: Option<Interruption>,
        seconds_left: Option<f64>,
    ) -> Result<Next> {
        let (plan, records) = (self.plan, Records::new(self.plan, self.fit_plan, later, outcomes));
        let ran_out =
            records.fits.iter().any(|record| record.result.stop_reason == StopReason::MaxSeconds);
        let interruption = interruption.or(ran_out.then_some(Interruption::OutOfTime));
        let is_due = |stage| later.iter().all(|round| round.stage() != stage);
        let evidence = self.evidence(&records)?;
        // A matrix that is too small for trials has no factors yet, so its starts are run even if
        // the time is up.
        let goes_on = interruption.is_none()
            || (interruption == Some(Interruption::OutOfTime) && records.fits.is_empty());
        if goes_on && plan.stage(later) == Some(Stage::Rank) {
            let trials = self.next_trials(&records, &evidence, later);
            if interruption.is_none() && !trials.is_empty() {
                return Ok(Next::Round(Round::Trials(trials)));
            }
            if plan.searches_for_rank() {
                let rank = evidence.suggested().unwrap_or(plan.lowest_rank());
                let from =
                    evidence.runs(rank).next().map(|(_, run)| run).filter(|_| !plan.resample());
                return Ok(Next::Round(Round::Starts {
                    rank,
                    count: plan.restarts() + usize::from(from.is_some()),
                    from,
                }));
            }
        }

        let deadline =
            stop::deadline_in(if interruption.is_some() { Some(0.0) } else { seconds_left });
        let scores = self.scores(&records, deadline)?;
        let recurrence = self.recurrence(&records, &scores)?;
        if let (None, Some(Round::Starts { rank: top, .. }), Some(max_rank)) =
            (interruption, later.last(), plan.range().map(|range| *range.end()))
            && let Some(rank) = recurrence.next_rank(*top, max_rank)
        {
            return Ok(Next::Round(Round::Starts { rank, count: plan.restarts(), from: None }));
        }
        let mut ranks = self.rank_surveys(&records, &evidence, &scores)?;
        ranks.iter_mut().for_each(|at| at.stable_parts = recurrence.0.get(&at.rank).copied());
        let Some(survey) = Survey::new(ranks, recurrence.suggested().or(evidence.suggested()))
        else {
            return Ok(Next::Answer(None));
        };
        let (rank, ordered) =
            (survey.suggested_rank, scores.in_order(records.candidates(survey.suggested_rank)));
        if plan.combine() == Combine::Consensus
            && is_due(Stage::Consensus)
            && interruption != Some(Interruption::Cancelled)
            && records.starts(rank).len() > 1
        {
            return Ok(Next::Round(Round::Consensus {
                rank,
                starts: ordered.iter().map(|start| start.number).collect(),
            }));
        }
        let served: &Record = records
            .finished(|run| matches!(run, Run::Consensus { .. }))
            .next()
            .unwrap_or(ordered[0]);
        if plan.bootstrap() > 0 && is_due(Stage::Bootstrap) && interruption.is_none() {
            let Record { number: of, ref result, .. } = *served;
            return Ok(Next::Round(Round::Bootstrap {
                rank: result.rank,
                count: plan.bootstrap(),
                of,
                dispersion: result.dispersion,
            }));
        }
        Ok(Next::Answer(Some(Box::new(self.answer(
            served,
            &records,
            &evidence,
            survey,
            interruption.is_some(),
        )?))))
    }

    fn next_trials(&self, records: &Records, evidence: &Evidence, later: &[Round]) -> Vec<Trial> {
        if !records.outdated.is_empty() {
            return records.outdated.clone();
        }
        let mut trials =
            Search { evidence, tried: &records.tried, range: self.plan.range() }.next_trials();
        trials.truncate(MOST_TRIALS.saturating_sub(later.iter().map(Round::count).sum()));
        trials
    }
}

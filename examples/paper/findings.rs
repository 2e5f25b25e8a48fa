//! What the experiments produce: figures to show, and bounds that held or did not.

#[derive(Default)]
pub struct Findings {
    pub figures: Vec<Figure>,
    /// Results that are one number each.
    pub remarks: Vec<String>,
    pub checks: Vec<Check>,
}

pub struct Check {
    pub claim: String,
    pub holds: bool,
}

impl Findings {
    pub fn check(&mut self, claim: String, holds: bool) {
        self.checks.push(Check { claim, holds });
    }
}

pub struct Figure {
    /// Names its plot, and its rows in the CSV file.
    pub name: String,
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

#[derive(Clone, Copy)]
pub struct Axis {
    pub label: &'static str,
    /// The base of its scale, if that is logarithmic.
    pub base: Option<f64>,
}

pub const CALLERS: Axis = Axis {
    label: "callers k",
    base: Some(2.0),
};

#[derive(Clone)]
pub struct Series {
    pub label: String,
    /// A baseline or a bound, which is drawn dashed.
    pub is_reference: bool,
    /// In rising order of `x`. A series ends early where its runs grow too long.
    pub points: Vec<(usize, Estimate)>,
}

impl Series {
    pub fn exact(
        label: &str,
        is_reference: bool,
        points: impl IntoIterator<Item = (usize, f64)>,
    ) -> Self {
        let points = points.into_iter().map(|(x, y)| (x, Estimate::exact(y)));
        Self {
            label: label.into(),
            is_reference,
            points: points.collect(),
        }
    }

    pub fn at(&self, x: usize) -> Option<Estimate> {
        let point = self.points.iter().find(|point| point.0 == x);
        point.map(|point| point.1)
    }
}

/// A mean, and how far it may be from the expectation.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% confidence interval.
    pub margin: f64,
    /// 0 for a value that was computed.
    pub runs: usize,
}

/// So many margins are about six standard errors. Hundreds of points are checked, and none should
/// fail by chance.
const BEYOND_DOUBT: f64 = 3.0;

impl Estimate {
    fn exact(mean: f64) -> Self {
        Self {
            mean,
            margin: 0.0,
            runs: 0,
        }
    }

    /// From at least two samples.
    pub fn of(samples: &[f64]) -> Self {
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let freedom = count - 1.0;
        let variance = samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / freedom;
        // Student's quantile, as a series in the degrees of freedom.
        let quantile = 1.96 + 2.372 / freedom + 2.823 / freedom.powi(2) + 2.556 / freedom.powi(3);
        Self {
            mean,
            margin: quantile * (variance / count).sqrt(),
            runs: samples.len(),
        }
    }

    /// The expectation is surely no less than this.
    pub fn least(self) -> f64 {
        self.mean - BEYOND_DOUBT * self.margin
    }

    /// The expectation is surely no more than this.
    pub fn most(self) -> f64 {
        self.mean + BEYOND_DOUBT * self.margin
    }
}

#[cfg(test)]
mod tests {
    use super::Estimate;

    #[test]
    fn margin_is_students() {
        // The standard error is 0.7071, and the quantile for 4 degrees of freedom is 2.776.
        let estimate = Estimate::of(&[1.0, 2.0, 3.0, 4.0, 5.0]);
        assert_eq!((estimate.mean, estimate.runs), (3.0, 5));
        assert!((estimate.margin - 1.963).abs() < 0.01, "{estimate:?}");
    }
}

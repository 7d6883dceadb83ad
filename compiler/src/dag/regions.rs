//! The straight stretches of a program between the starts and ends of its loops.

/// Regions are numbered in program order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Region(pub u32);

impl Region {
    pub const FIRST: Region = Region(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What comes right before a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Boundary {
    Start,
    /// A loop of this many steps opens.
    Enter(u64),
    /// The loop that opened with this region closes.
    Leave(Region),
}

#[derive(Clone, Debug)]
pub(crate) struct Regions {
    /// Each region's boundary, and how often it runs.
    list: Vec<(Boundary, u64)>,
    open: Vec<Region>,
}

impl Default for Regions {
    fn default() -> Regions {
        Regions { list: vec![(Boundary::Start, 1)], open: Vec::new() }
    }
}

impl Regions {
    pub fn last(&self) -> Region {
        Region(self.list.len() as u32 - 1)
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    /// How many loops are open.
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn all(&self) -> impl Iterator<Item = Region> + use<> {
        (0..self.list.len() as u32).map(Region)
    }

    pub fn boundary(&self, region: Region) -> Boundary {
        self.list[region.index()].0
    }

    pub fn repeats(&self, region: Region) -> u64 {
        self.list[region.index()].1
    }

    pub fn enter(&mut self, steps: u64) -> Region {
        self.list.push((Boundary::Enter(steps), self.repeats(self.last()).saturating_mul(steps)));
        self.open.push(self.last());
        self.last()
    }

    pub fn leave(&mut self) -> Region {
        let first = self.open.pop().expect("loops are balanced");
        self.list.push((Boundary::Leave(first), self.list[first.index() - 1].1));
        self.last()
    }
}

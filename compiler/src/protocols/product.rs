//! Products of two, three and four factors, over words or bits.
//!
//! With each factor as `left - alpha`, a product is a sum over the subsets `S` of its factors:
//! `(-1)^|S| * alpha_S * left_rest`. The empty subset is `y3`, and the full one is `r`. For the
//! others P1 and P2 need halves of `alpha_S`.
//!
//! P3 has `m` and not `left = m - l3`. Multiplied out, each proper subset `U` of two or more factors
//! needs one value `W_U = sum of alpha_S * l3_(U - S)` over its proper subsets, which P0 offers.
//! The full subset's `W` is the exchange's `top`.
//!
//! Preprocessing is 2, 8 and 22 elements for two, three and four factors, against the paper's 2, 9
//! and 24. Gates that share a subset of factors share its two elements.

use super::Protocols;
use super::exchange::Pending;
use super::joint::FULL;
use super::sharing::{Halves, Share};
use crate::dag::{Id, Strides};

impl Protocols<'_> {
    /// Matrix products take three local ones a party, and fewer where a mask is zero.
    pub(super) fn matrix_product(
        &mut self,
        strides: &std::sync::Arc<[Strides; 2]>,
        a: Share,
        b: Share,
    ) -> Pending {
        let times = |this: &mut Self, pairs: &[[Id; 2]]| {
            let product = this.joint.matmul(strides, pairs);
            this.joint.keep(product)
        };
        let cross = |this: &mut Self, component: usize, [x, y]: [Id; 2]| {
            times(this, &[[a.alpha[component], y], [x, b.alpha[component]]])
        };
        let sides = [[a.m, b.m], [a.left, b.left], [a.left, b.left]];
        let [v, y1, y2] = [0, 1, 2].map(|component| {
            let sum = cross(self, component, sides[component]);
            self.joint.neg(sum)
        });
        Pending {
            y: [y1, y2, times(self, &[[a.left, b.left]])],
            r: times(self, &[[a.alpha[0], b.alpha[0]]]),
            v,
            pad: self.joint.splat_like(v, 0),
            top: self.top(|this, component| cross(this, component, [a.l3, b.l3])),
        }
    }

    pub(super) fn product(&mut self, factors: &[Share]) -> Pending {
        let all = (1usize << factors.len()) - 1;
        let odd = |subset: usize| subset.count_ones() % 2 == 1;
        let lefts = self.subset_products(factors, all, |_, factor| factor.left);
        let alphas = self.subset_products(factors, all, |_, factor| factor.alpha[0]);
        let l3s = self.subset_products(factors, all - 1, |_, factor| factor.l3);
        let ms = self.subset_products(factors, all - 1, |_, factor| factor.m);
        let zero = self.joint.splat_like(lefts[all], 0);
        let halves: Vec<Halves> = (0..all)
            .map(|subset| match subset.count_ones() {
                0 => [zero; 3],
                1 => factors[subset.trailing_zeros() as usize].alpha,
                _ => self.split(alphas[subset], FULL),
            })
            .collect();
        let crossed = |this: &mut Self, set: usize, component: usize, subtract: bool| {
            (1..set).filter(|subset| subset & set == *subset).fold(zero, |sum, subset| {
                this.joint.mul_add(sum, halves[subset][component], l3s[set ^ subset], subtract)
            })
        };

        let masked = match factors.len() {
            2 => Vec::new(),
            _ => self.subset_products(factors, all - 1, Self::masked),
        };
        let (mut y, mut v, mut pad) = ([zero, zero, lefts[all]], zero, zero);
        for (subset, half) in halves.iter().enumerate().skip(1) {
            let (rest, subtract) = (all ^ subset, odd(subset));
            for i in 0..2 {
                y[i] = self.joint.mul_add(y[i], half[i + 1], lefts[rest], subtract);
            }
            let mut coefficient = alphas[subset];
            if subset.count_ones() > 1 {
                let value = [0, 1, 2].map(|component| crossed(self, subset, component, false));
                let [w, s] = self.offer(value, FULL, true);
                coefficient = self.joint.add(coefficient, w);
                pad = self.joint.mul_add(pad, s, masked[rest], subtract);
            }
            v = self.joint.mul_add(v, coefficient, ms[rest], subtract);
        }
        let r = self.add_or_sub(zero, alphas[all], odd(all));
        Pending {
            y,
            r,
            v,
            pad,
            top: self.top(|this, component| crossed(this, all, component, odd(all))),
        }
    }

    /// The product of one component over each subset of the factors up to `last`, by bit mask.
    fn subset_products(
        &mut self,
        factors: &[Share],
        last: usize,
        component: impl Fn(&mut Self, Share) -> Id,
    ) -> Vec<Id> {
        let mut products = vec![self.joint.splat_like(factors[0].left, 1)];
        for subset in 1..=last {
            let highest = subset.ilog2();
            let factor = component(self, factors[highest as usize]);
            products.push(self.joint.mul(products[subset ^ 1 << highest], factor));
        }
        products
    }
}

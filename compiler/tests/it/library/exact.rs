//! The library's exact functions on words.

use super::{Samples, WORLDS, effort, run};

#[test]
fn division_by_a_constant() {
    let mut samples = Samples::new();
    let mut divisors = vec![0, 1, -1, 2, 3, -3, 7, 10, 1 << 58, (1 << 58) + 1, i64::MAX, i64::MIN];
    divisors.extend(samples.many_signed(30 * effort(), 62));
    for d in divisors {
        let mut a = vec![i64::MIN, i64::MAX, 1 << 62, -(1 << 62), 0];
        for sample in samples.many_signed(60, 64) {
            let multiple = sample - sample.checked_rem(d).unwrap_or(0);
            a.extend([sample, multiple, multiple.wrapping_sub(1), multiple.wrapping_add(1)]);
        }
        let source = format!(
            "use std::division::int_quotient_by_constant;
             input a: int[{}] from p1; output q = int_quotient_by_constant(a, {d}) to p1;",
            a.len()
        );
        let results = run(&source, 13, std::slice::from_ref(&a)).remove(0);
        for (a, quotient) in a.into_iter().zip(results) {
            assert_eq!(quotient, if d == 0 { 0 } else { a.wrapping_div(d) }, "{a} / {d}");
        }
    }
}

/// Rows of numbers over the whole range, every second one with many ties.
fn rows(count: usize, length: usize) -> Vec<i64> {
    let mut samples = Samples::new();
    (0..count).flat_map(|row| samples.many_signed(length, [64, 2][row % 2])).collect()
}

#[test]
fn extremes_and_their_positions() {
    for length in (1..=13).chain([64, 100]) {
        let x = rows(20, length);
        let source = format!(
            "input x: int[20, {length}] from p1;
             output least = min(x) to p1;
             output greatest = max(transpose(x), axis = 0) to p1;
             output least_at = argmin(x) to p1;
             output greatest_at = argmax(transpose(x), axis = 0) to p1;
             output least_hot = argmin_one_hot(x) to p1;
             output greatest_hot = transpose(argmax_one_hot(transpose(x), axis = 0)) to p1;"
        );
        let results = run(&source, 13, std::slice::from_ref(&x));
        for (at, row) in x.chunks(length).enumerate() {
            for (side, extreme) in [row.iter().min(), row.iter().max()].into_iter().enumerate() {
                let position = row.iter().position(|x| Some(x) == extreme).unwrap();
                let hot: Vec<i64> = (0..length).map(|k| (k == position).into()).collect();
                assert_eq!(Some(&results[side][at]), extreme, "{row:?}");
                assert_eq!(results[2 + side][at], position as i64, "{row:?}");
                assert_eq!(results[4 + side][at * length..][..length], hot, "{row:?}");
            }
        }
    }
}

#[test]
fn sorting() {
    for length in (1..=18).chain([31, 33, 100, 1000]) {
        let x = rows(6, length);
        let world = WORLDS[length % 3];
        let source = format!(
            "input x: int[6, {length}] from p1;
             output sorted = {world} {{ sort(x) }} to p1;
             output order = {world} {{ argsort(x) }} to p1;"
        );
        let results = run(&source, 13, std::slice::from_ref(&x));
        for (at, row) in x.chunks(length).enumerate() {
            let mut order: Vec<i64> = (0..length as i64).collect();
            order.sort_by_key(|&position| row[position as usize]);
            let sorted: Vec<i64> = order.iter().map(|&position| row[position as usize]).collect();
            assert_eq!(results[0][at * length..][..length], sorted);
            assert_eq!(results[1][at * length..][..length], order);
        }
    }
}

#[test]
fn secret_indices() {
    for length in [1, 2, 3, 8, 16, 17, 64, 100, 300] {
        let x = rows(length, 2);
        let mut indices: Vec<i64> = (-2..length as i64 + 20).collect();
        indices.extend([i64::MIN, i64::MAX, 512, 1 << 32]);
        let world = WORLDS[length % 3];
        let source = format!(
            "input x: int[{length}, 2] from p1;
             input i: int[{}] from p2;
             let mut written = x;
             written[i[2]] = [5, 6];
             written[i[1]] = [7, 8];
             written[i[{length} + 2]] = [7, 8];
             output rows = {world} {{ x[i] }} to p1;
             output words = x[.., 1][i] to p1;
             output signs = (x < 0)[i] to p1;
             output after = written to p1;",
            indices.len()
        );
        let results = run(&source, 13, &[x.clone(), indices.clone()]);
        for (at, &index) in indices.iter().enumerate() {
            let row = usize::try_from(index).ok().and_then(|index| x.chunks(2).nth(index));
            let row = row.unwrap_or(&[0, 0]);
            assert_eq!(results[0][2 * at..][..2], *row, "row {index} of {length}");
            assert_eq!(results[1][at], row[1], "word {index} of {length}");
            assert_eq!(results[2][2 * at + 1], i64::from(row[1] < 0), "bit {index} of {length}");
        }
        assert_eq!(results[3], [&[5, 6], &x[2..]].concat());
    }
}

#[test]
fn elementwise_choices_hold_over_the_whole_range() {
    let x = rows(1, 200);
    let source = "input x: int[200] from p1;
        output a = abs(x) to p1; output b = sign(x) to p1;
        output c = relu(x) to p1; output d = clamp(x, -1000, 1 << 40) to p1;";
    let results = run(source, 13, std::slice::from_ref(&x));
    for (at, &x) in x.iter().enumerate() {
        let expected = [x.wrapping_abs(), x.signum(), x.max(0), x.clamp(-1000, 1 << 40)];
        assert_eq!([0, 1, 2, 3].map(|output| results[output][at]), expected, "{x}");
    }
}

//! Built-ins that only the library sees, with which it makes types of its own.

use std::sync::Arc;

use super::{Builtin, Call, Fault, Span, Tensor, Val, builtin};

pub static FOR_THE_LIBRARY: &[Builtin] = &[
    builtin("seal", &["what", "x"], |call| {
        Ok(Val::Sealed(call.text(0)?, Arc::new(call.value(1).clone())))
    }),
    builtin("unseal", &["what", "x"], |call| match (call.text(0)?, call.value(1)) {
        (wanted, Val::Sealed(what, inside)) if wanted == *what => Ok((**inside).clone()),
        (wanted, other) => {
            Err(Fault::new(format!("expected {wanted}, found {other}"), call.place(1), "here"))
        }
    }),
    // As `seal` was told, or else "text", "a function", "a tensor" or "".
    builtin("what_is", &["x"], |call| {
        Ok(Val::Text(match call.value(0) {
            Val::Sealed(what, _) => what,
            Val::Text(_) => "text",
            Val::Tensor(_) => "a tensor",
            other if other.is_callable() => "a function",
            _ => "",
        }))
    }),
    builtin("text_bytes", &["text"], |call| {
        Ok(Tensor::ints(call.text(0)?.bytes().map(i64::from)).into())
    }),
    // A compile error, or a warning. Each argument is text and values, in tuples, to be joined.
    builtin("refuse", &["title", "hint"], |call| Err(message(call, call.span, ""))),
    builtin("warn", &["title", "hint"], |call| {
        let site = call.graph().site;
        let warning = message(call, site, "here");
        call.graph().warn(warning);
        Ok(Val::Unit)
    }),
];

fn message(call: &Call, span: Span, label: &str) -> Box<Fault> {
    let [title, hint] = [0, 1].map(|at| {
        let mut leaves = Vec::new();
        call.value(at).leaves(&mut leaves);
        leaves.iter().map(words).collect::<String>()
    });
    Fault::new(title, span, label).hint(hint)
}

fn words(value: &Val) -> String {
    match value {
        Val::Text(text) => text.to_string(),
        Val::Unit => String::new(),
        other => other.to_string(),
    }
}

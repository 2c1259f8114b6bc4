//! The notation of the tables. Each also makes a list for the manual.

/// Structs, as `Type::constructor(required fields) { optional fields }`.
///
/// The constructor takes `[field]` as a slice, and `(field)` as a `Vec`.
macro_rules! records {
    ($list:ident: $($type:ident::$new:ident($($required:tt),*) { $($optional:ident),* })*) => {
        $(impl FromJson for $type {
            #[allow(unused, reason = "some have no fields")]
            fn read(value: &Value) -> Result<Self, Misfit> {
                let known = [$(field!(name $required),)* $(stringify!($optional)),*];
                let fields = Fields::new(value, &known)?;
                let mut record = Self::$new($(field!(argument fields $required)),*);
                $(if let Some(value) = fields.optional(stringify!($optional))? {
                    record.$optional = value;
                })*
                Ok(record)
            }

            #[cfg(test)]
            fn kind() -> String {
                stringify!($type).into()
            }
        })*

        #[cfg(test)]
        pub(super) const $list: &[super::manual::Record] = &[$((stringify!($type), || {
            [vec![$(field!(entry $type $required)),*], vec![$(field!(entry $type $optional)),*]]
        })),*];
    };
}

macro_rules! field {
    (argument $fields:ident $name:ident) => { $fields.required(stringify!($name))? };
    (argument $fields:ident ($name:ident)) => { $fields.required::<Vec<_>>(stringify!($name))? };
    (argument $fields:ident [$name:ident]) => { &field!(argument $fields ($name)) };
    (name $name:ident) => { stringify!($name) };
    (name ($name:ident)) => { stringify!($name) };
    (name [$name:ident]) => { stringify!($name) };
    (entry $type:ident $name:ident) => {
        super::manual::entry(stringify!($name), |record: &$type| &record.$name)
    };
    (entry $type:ident ($name:ident)) => { field!(entry $type $name) };
    (entry $type:ident [$name:ident]) => { field!(entry $type $name) };
}

/// Enums, as `Type { Plain, Wrapping(Type), Named { fields } }`.
macro_rules! choices {
    ($list:ident: $($type:ident {
        $($variant:ident $(($inner:ty))? $({ $($field:ident),* })?),* $(,)?
    })*) => {
        $(impl FromJson for $type {
            fn read(value: &Value) -> Result<Self, Misfit> {
                match super::variant(value) {
                    $(Some((name @ stringify!($variant), contents)) => {
                        let read: fn(&Value) -> Result<Self, Misfit> =
                            contents!($variant $(($inner))? $({ $($field),* })?);
                        read(contents).map_err(|misfit| misfit.within(format_args!(".{name}")))
                    })*
                    _ => {
                        let names = [$(stringify!($variant)),*].join(", ");
                        Err(Misfit::expected(value, format_args!("one of: {names}")))
                    }
                }
            }

            #[cfg(test)]
            fn kind() -> String {
                stringify!($type).into()
            }
        })*

        #[cfg(test)]
        pub(super) const $list: &[super::manual::Choice] = &[$((stringify!($type), || vec![$({
            let contents: &[String] = &[
                $(<$inner>::kind())? $(format!("{{{}}}", [$(stringify!($field)),*].join(", ")))?
            ];
            (stringify!($variant), contents.concat())
        }),*])),*];
    };
}

macro_rules! contents {
    ($variant:ident) => {
        |value| value.as_null().map(|()| Self::$variant).ok_or_else(|| Misfit::expected(value, "null"))
    };
    ($variant:ident ($inner:ty)) => { |value| <$inner>::read(value).map(Self::$variant) };
    ($variant:ident { $($field:ident),* }) => {
        |value| {
            let fields = Fields::new(value, &[$(stringify!($field)),*])?;
            Ok(Self::$variant { $($field: fields.required(stringify!($field))?),* })
        }
    };
}

namespace Multibat.Core

open System.Globalization

/// A parameter's value.
[<RequireQualifiedAccess>]
type internal Setting =
    | Number of float
    | Curve of Property
    | Flag of bool
    /// One of some names, by its place.
    | Choice of int * string[]

    /// As a stored reduced model holds it.
    member this.Text: string =
        match this with
        | Number value -> value.ToString("G12", CultureInfo.InvariantCulture)
        | Curve property -> string property
        | Flag on -> if on then "true" else "false"
        | Choice(index, names) -> if index >= 0 && index < names.Length then names[index] else string index

/// What a change of a parameter means to a reduced model.
type internal Role =
    /// It may be ranged over.
    | Coefficient
    /// It shapes the grid, its sites or its volumes.
    | Structure
    /// The model does not depend on it.
    | Free

/// One row of the table of parameters.
type internal Parameter =
    {
        /// As in a case file.
        Key: string
        Unit: string
        Meaning: string
        Role: Role
        Applies: Cell -> bool
        Get: CellModel -> Setting
        Set: Setting -> CellModel -> CellModel
        /// The least and the largest value; of a curve, at its initial argument.
        Bounds: float * float
        /// A curve's initial argument, and the largest that it can be expected to meet.
        Argument: Cell -> float * float
        /// A further check of what the bounds cannot express. It raises an InputException.
        Also: string -> CellModel -> unit
        /// Whether a case holds it only where it is set.
        Optional: bool
        /// Whether an expression may stand for its number.
        TakesCurve: bool
    }

/// Where a part of a cell model lies: how to read it, and how to replace it.
type internal Lens<'T> = (CellModel -> 'T) * ('T -> CellModel -> CellModel)

/// Makes the rows of the table of parameters.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Parameter =

    /// Composes a lens with a field of the value that it points to.
    let inside ((read, write): Lens<'T>) (get: 'T -> 'U) (set: 'U -> 'T -> 'T) : Lens<'U> =
        read >> get, (fun value model -> write (set value (read model)) model)

    let private row
        (key: string, unit: string, meaning: string)
        (bounds: float * float)
        (get: CellModel -> Setting)
        (set: Setting -> (CellModel -> CellModel) option)
        : Parameter =
        { Key = key
          Unit = unit
          Meaning = meaning
          Role = Coefficient
          Applies = fun _ -> true
          Get = get
          Set =
            fun value ->
                set value
                |> Option.defaultWith (fun () -> Require.fail key $"cannot be {value.Text}: see docs/parameters.md.")
          Bounds = bounds
          Argument = fun _ -> 0.0, 1.0
          Also = fun _ _ -> ()
          Optional = false
          TakesCurve = false }

    let number (names: string * string * string) (bounds: float * float) ((get, set): Lens<float<'U>>) : Parameter =
        row names bounds (get >> float >> Setting.Number) (function
            | Setting.Number value -> Some(set (LanguagePrimitives.FloatWithMeasure value))
            | _ -> None)

    let curve (names: string * string * string) (bounds: float * float) ((get, set): Lens<Property>) : Parameter =
        row names bounds (get >> Setting.Curve) (function
            | Setting.Curve property -> Some(set property)
            | Setting.Number value -> Some(set (Property.constant value))
            | _ -> None)

    let flag (key: string, meaning: string) ((get, set): Lens<bool>) : Parameter =
        row (key, "", meaning) (0.0, 0.0) (get >> Setting.Flag) (function
            | Setting.Flag on -> Some(set on)
            | _ -> None)

    let choice (key: string, meaning: string) (names: string[]) ((get, set): Lens<int>) : Parameter =
        row (key, "", meaning) (0.0, 0.0) (fun model -> Setting.Choice(get model, names)) (function
            | Setting.Choice(index, _) -> Some(set index)
            | _ -> None)

    /// A number that the `Cell` record has no field for, with its default.
    let extra
        (key: string, unit: string, meaning: string)
        (bounds: float * float)
        (fallback: Cell -> float)
        : Parameter =
        number
            (key, unit, meaning)
            bounds
            ((fun model -> model.Extras.TryFind key |> Option.defaultWith (fun () -> fallback model.Cell)),
             (fun value model -> model.WithExtras(model.Extras.Add(key, value))))

    let optional (parameter: Parameter) : Parameter = { parameter with Optional = true }

    /// A property that the `Cell` record has no field for. It is 0 by default.
    let extraCurve (key: string, unit: string, meaning: string) (bounds: float * float) : Parameter =
        let zero = Property.constant 0.0
        curve
            (key, unit, meaning)
            bounds
            ((fun model -> defaultArg (model.Curves.TryFind key) zero),
             (fun value model -> model.WithCurves(model.Curves.Add(key, value))))
        |> optional

    /// One of some names, the first by default, that the `Cell` record has no field for.
    let extraChoice (key: string, meaning: string) (names: string[]) : Parameter =
        choice
            (key, meaning)
            names
            ((fun model -> System.Array.IndexOf(names, defaultArg (model.Choices.TryFind key) names[0])),
             (fun index model -> model.WithChoice(key, names[index])))

    /// Lets a property stand for a number: one of x and T, or of T alone. The number is then its value at the start.
    let orCurve (ofX: bool) (parameter: Parameter) : Parameter =
        let key = parameter.Key
        let set (setting: Setting) (model: CellModel) : CellModel =
            match setting with
            | Setting.Curve property when property.Constant.IsNone ->
                let warmed = Property.atTemperature model.Cell.Temperature property
                if not ofX && warmed.Constant.IsNone then
                    Require.fail key "may depend on T, but not on x. Give a number, or an expression in T."
                model.WithCurves(model.Curves.Add(key, property))
                |> parameter.Set(Setting.Number(warmed.At(fst (parameter.Argument model.Cell))))
            | Setting.Curve property ->
                parameter.Set (Setting.Number(property.At 0.0)) (model.WithCurves(model.Curves.Remove key))
            | _ -> parameter.Set setting (model.WithCurves(model.Curves.Remove key))
        { parameter with
            Get =
                fun model ->
                    model.Curves.TryFind key |> Option.fold (fun _ own -> Setting.Curve own) (parameter.Get model)
            Set = set
            TakesCurve = true }

    let alsoOfModel (check: string -> CellModel -> unit) (parameter: Parameter) : Parameter =
        { parameter with Also = check }

    let also (check: string -> Cell -> unit) : Parameter -> Parameter =
        alsoOfModel (fun key model -> check key model.Cell)

    let role (role: Role) (parameter: Parameter) : Parameter = { parameter with Role = role }
    let over (argument: Cell -> float * float) (parameter: Parameter) : Parameter =
        { parameter with Argument = argument }
    let only (applies: Cell -> bool) (parameter: Parameter) : Parameter = { parameter with Applies = applies }

    /// The number, or a curve's value at the start; 0 for a choice.
    let value (model: CellModel) (parameter: Parameter) : float =
        match parameter.Get model with
        | Setting.Number value -> value
        | Setting.Curve property ->
            (Property.atTemperature model.Cell.Temperature property).At(fst (parameter.Argument model.Cell))
        | _ -> 0.0

    /// Raises an InputException if the parameter's value is out of bounds, or fails its further check.
    let check (model: CellModel) (parameter: Parameter) : unit =
        let (low, high), found = parameter.Bounds, value model parameter
        match parameter.Get model with
        | Setting.Curve _ when not (found >= low && found <= high) ->
            Require.fail
                parameter.Key
                $"must be from {Require.show low} to {Require.show high}, but is {Require.show found} at the initial \
                  x = {Require.show (fst (parameter.Argument model.Cell))}."
        | Setting.Curve _ -> parameter.Also parameter.Key model
        | _ ->
            parameter.Also parameter.Key model
            Require.within parameter.Key low high found

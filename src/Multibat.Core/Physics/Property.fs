namespace Multibat.Core

open System
open System.Globalization

type internal Definition =
    /// The text is written only when it is read, as a cell with heat makes new formulas at each step.
    | Formula of text: Lazy<string> * Expression
    | Table of x: float[] * y: float[]
    /// The text holds a digest of its values.
    | Function of text: string * (float -> float)
    /// The first plus a multiple of the second. Only a cell's chemistry holds this and the next.
    | Sum of first: Definition * factor: float * second: Definition
    /// Another where that is positive, and else 0.
    | Positive of Definition

/// A material property: a number, an expression in x, a table or a function. x is the stoichiometry in the active
/// material, and the concentration in mol/m³ in the electrolyte. An expression may use the cell's temperature T, in
/// kelvin.
[<Sealed>]
type Property internal (definition: Definition) =
    /// A formula is read off a spline if it has at least this many arguments at once. Fewer would not pay for the
    /// spline's construction.
    static let manyArguments = 96

    /// The relative step of the central difference that gives a user's function its slope.
    static let differenceStep = 1e-6

    /// For that step, x counts as at least this large, so that the step does not vanish at x = 0.
    static let leastScale = 1e-3

    static let splines = Runtime.CompilerServices.ConditionalWeakTable<Expression, Spline>()

    static let newSpline (expression: Expression) : Spline = Spline expression

    /// A leading factor stays outside the spline, which then serves every temperature.
    static let rec interpolates (evaluator: Evaluator, count: int) (factor: float) (expression: Expression) : bool =
        match expression with
        | Binary(Multiply, Number k, rest) -> interpolates (evaluator, count) (k * factor) rest
        | Binary _
        | Call _ -> splines.GetValue(expression, newSpline).TryRun(evaluator, count, factor)
        | _ -> false

    member internal _.Definition: Definition = definition

    /// The value, if it does not depend on x.
    member internal _.Constant: float option =
        match definition with
        | Formula(_, Number value) -> Some value
        | _ -> None

    /// Fills the evaluator's values and slopes from its first `count` arguments.
    member internal _.Run(evaluator: Evaluator, count: int) : unit =
        match definition with
        | Formula(_, expression) ->
            if not (count >= manyArguments && interpolates (evaluator, count) 1.0 expression) then
                evaluator.Run(expression, count)
        | Sum(first, factor, second) ->
            let kept = Buffers.ArrayPool<float>.Shared.Rent(2 * count)
            Property(second).Run(evaluator, count)
            Array.Copy(evaluator.Values, kept, count)
            Array.Copy(evaluator.Slopes, 0, kept, count, count)
            Property(first).Run(evaluator, count)
            let values, slopes = evaluator.Values, evaluator.Slopes
            for i in 0 .. count - 1 do
                values[i] <- values[i] + factor * kept[i]
                slopes[i] <- slopes[i] + factor * kept[count + i]
            Buffers.ArrayPool<float>.Shared.Return kept
        | Positive inner ->
            Property(inner).Run(evaluator, count)
            let values, slopes = evaluator.Values, evaluator.Slopes
            for i in 0 .. count - 1 do
                if values[i] < 0.0 then
                    values[i] <- 0.0
                    slopes[i] <- 0.0
        | Table(x, y) ->
            let input, values, slopes = evaluator.Input, evaluator.Values, evaluator.Slopes
            for i in 0 .. count - 1 do
                let found = Array.BinarySearch(x, input[i])
                let k = Math.Clamp((if found < 0 then ~~~found - 1 else found), 0, x.Length - 2)
                slopes[i] <- (y[k + 1] - y[k]) / (x[k + 1] - x[k])
                values[i] <- y[k] + slopes[i] * (input[i] - x[k])
        | Function(_, value) ->
            for i in 0 .. count - 1 do
                let x = evaluator.Input[i]
                let step, centre = differenceStep * max (abs x) leastScale, value x
                let below, above = value (x - step), value (x + step)
                evaluator.Values[i] <- centre
                evaluator.Slopes[i] <-
                    if Double.IsFinite(above - below) then (above - below) / (2.0 * step)
                    elif Double.IsFinite above then (above - centre) / step
                    else (centre - below) / step

    /// The value at x, and at 298.15 K.
    member this.At(x: float) : float =
        match definition with
        | Function(_, value) -> value x
        | _ ->
            // A function may call this in the middle of its own block, so the evaluator is another.
            let evaluator = Evaluator.Scalar
            evaluator.Input[0] <- x
            this.Run(evaluator, 1)
            evaluator.Values[0]

    /// The expression as it was written, or the table's points.
    override _.ToString() : string =
        let list (values: float[]) : string =
            values |> Array.map _.ToString("R", CultureInfo.InvariantCulture) |> String.concat ", "
        match definition with
        | Formula(text, _) -> text.Value
        | Function(text, _) -> text
        | Table(x, y) -> $"{{ x = [{list x}], y = [{list y}] }}"
        | Sum(first, factor, second) -> $"{Property first} + {list [| factor |]}*({Property second})"
        | Positive inner -> $"({Property inner} + abs({Property inner}))/2"

/// Makes material properties.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Property =

    /// A value that does not depend on x.
    let constant (value: float) : Property =
        Property(Formula(lazy (value.ToString("R", CultureInfo.InvariantCulture)), Number value))

    /// An expression in x with Python's precedence, such as "8.4e-13*exp(-11.3*x) + 8.2e-15".
    let parse (text: string) : Result<Property, string> =
        match ExpressionParser(text).Parse() with
        | Ok(Number value) -> Ok(constant value)
        | Ok expression -> Ok(Property(Formula(lazy text, expression)))
        | Error problem -> Error $"is no valid expression: {problem}. An example is \"1e-14*exp(-2*x) + x**2\"."

    /// Whether x runs up and then back over the same values, as the two branches of a hysteresis loop do.
    let internal isLoop (xs: float[]) : bool =
        let rising = xs |> Array.pairwise |> Array.filter (fun (a, b) -> a <> b) |> Array.map (fun (a, b) -> a < b)
        let turns = Array.pairwise rising |> Array.filter (fun (a, b) -> a <> b)
        let rises = rising |> Array.filter id |> Array.length
        turns.Length = 1 && min rises (rising.Length - rises) >= 3

    /// Points in any order, joined by straight lines, which continue beyond the first and the last.
    let table (x: float seq) (y: float seq) : Result<Property, string> =
        let xs, ys = Array.ofSeq x, Array.ofSeq y
        let points = Seq.zip xs ys |> Seq.distinct |> Seq.sortBy fst |> Seq.toArray
        if xs.Length <> ys.Length || points.Length < 2 then
            Error $"needs as many y as x, and at least two points, but has {xs.Length} x and {ys.Length} y."
        elif not (Array.forall Double.IsFinite (Array.append xs ys)) then
            Error "holds a value that is not finite. Remove that point."
        elif isLoop xs then
            Error "has x values that run one way and then back, like two branches. Keep one of them, or their mean."
        else
            match Array.pairwise points |> Array.tryFind (fun ((a, _), (b, _)) -> a = b) with
            | Some((at, one), (_, other)) ->
                Error
                    $"has x = {Require.show at} twice, with y = {Require.show one} and {Require.show other}. Keep one."
            | None -> Ok(Property(Table(Array.unzip points)))

    /// Any pure, smooth function, which many threads may call. Its slope is taken by differences. Two functions count
    /// as the same if they agree at 200 points from 0 to 1 and 200 from 1 to 5000.
    let ofFunction (value: float -> float) : Property =
        let guarded (x: float) : float =
            try
                value x
            with error when not (error :? OutOfMemoryException) ->
                nan
        let probes =
            [| for k in 1..200 do
                   yield! [ float k / 201.0; 5000.0 * float k / 201.0 ] |]
        Property(Function($"<function {Digest.ofNumbers (Array.map guarded probes)}>", guarded))

    /// The property times a factor.
    let scale (factor: float) (property: Property) : Property =
        match property.Definition with
        | _ when factor = 1.0 -> property
        | Formula(_, Number value) -> constant (factor * value)
        | Formula(text, expression) ->
            Property(Formula(lazy $"{constant factor}*({text.Value})", Binary(Multiply, Number factor, expression)))
        | Table(x, y) -> Property(Table(x, Array.map ((*) factor) y))
        | Function(text, value) -> Property(Function($"{constant factor}*{text}", (fun x -> factor * value x)))
        | derived -> Property(Sum(Formula(lazy "0", Number 0.0), factor, derived))

    /// The property at a temperature.
    let atTemperature (temperature: float<K>) (property: Property) : Property =
        match property.Definition with
        | Formula(text, expression) ->
            let warmed = substitute Temperature (float temperature) expression
            if warmed = expression then property else Property(Formula(text, warmed))
        | _ -> property

    /// The first property plus a multiple of the second.
    let internal add (first: Property) (factor: float) (second: Property) : Property =
        if factor = 0.0 || second.Constant = Some 0.0 then
            first
        else
            Property(Sum(first.Definition, factor, second.Definition))

    /// Calls `take index value slope` for each index from first up to last, at x = `argument index`.
    let inline internal evaluate
        (property: Property)
        (first: int, last: int)
        ([<InlineIfLambda>] argument: int -> float)
        ([<InlineIfLambda>] take: int -> float -> float -> unit)
        : unit =
        let evaluator = Evaluator.Current
        let input, values, slopes = evaluator.Input, evaluator.Values, evaluator.Slopes
        for start in first .. Evaluator.Block .. last - 1 do
            let count = min Evaluator.Block (last - start)
            for i in 0 .. count - 1 do
                input[i] <- argument (start + i)
            property.Run(evaluator, count)
            for i in 0 .. count - 1 do
                take (start + i) values[i] slopes[i]

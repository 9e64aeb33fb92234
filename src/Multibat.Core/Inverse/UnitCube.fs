/// The coordinates in which fits and optimisations search: each range runs from 0 to 1.
module internal Multibat.Core.UnitCube

/// Gives the outputs at some points, which it may work on in parallel. Those of a point that failed are NaN.
type Evaluate = float[][] -> float[][]

/// The step of a difference quotient. It is long enough that the noise of adaptive time steps does not show.
[<Literal>]
let Step = 0.015

/// A range that spans a factor of ten is searched on a logarithmic scale.
let private isLogarithmic (range: Range) : bool =
    range.Low > 0.0 && range.High >= 10.0 * range.Low

let valueAt (range: Range) (share: float) : float =
    RangeDesign.along (isLogarithmic range) range share

let shareOf (range: Range) (value: float) : float =
    if isLogarithmic range then
        log (value / range.Low) / log (range.High / range.Low)
    else
        (value - range.Low) / (range.High - range.Low)

let clamp (share: float) : float = System.Math.Clamp(share, 0.0, 1.0)

let distance (a: float[]) (b: float[]) : float =
    Array.map2 (fun x y -> abs (x - y)) a b |> Array.max

let isSound (outputs: float[]) : bool =
    Array.forall System.Double.IsFinite outputs

let validate (key: string) (ranges: Range list) : unit =
    if ranges.IsEmpty || ranges.Length > 12 then
        Require.fail key "must hold 1 to 12 keys, as in ranges = { \"parameters.rate\" = [1, 6] }."
    for range in ranges do
        if not (range.Low < range.High && System.Double.IsFinite(range.High - range.Low)) then
            Require.fail $"{key}.{range.Name}" "must be [low, high] with low below high."

/// By parameter, the outputs' derivatives. They are one-sided, towards the middle, unless `central`; and zero where
/// both sides fail.
let slopes (evaluate: Evaluate) (steps: float[]) (central: bool) (point: float[], outputs: float[]) : float[][] =
    let moved (sign: float) (k: int) : float[] =
        point |> Array.updateAt k (clamp (point[k] + (if point[k] > 0.5 then -sign else sign) * steps[k]))
    let side (sign: float) (axes: int[]) : Map<int, float * float[]> =
        let points = Array.map (moved sign) axes
        Map
            [ for k, at, found in Array.zip3 axes points (evaluate points) do
                  if isSound found then
                      k, (at[k], found) ]
    let axes = Array.init point.Length id
    let inner = side 1.0 axes
    let outer =
        axes
        |> Array.filter (fun k -> (central || not (inner.ContainsKey k)) && moved -1.0 k <> point)
        |> side -1.0
    axes
    |> Array.map (fun k ->
        let (x, first), (y, second) =
            defaultArg (inner.TryFind k) (point[k], outputs), defaultArg (outer.TryFind k) (point[k], outputs)
        Array.map2 (fun a b -> if x = y then 0.0 else (a - b) / (x - y)) first second)

/// A function of named values as one of points, each of which is computed once.
let ofNamed (workers: Workers) (ranges: Range list) (outputs: (string -> float) -> float[]) : Evaluate =
    let known = System.Collections.Concurrent.ConcurrentDictionary<float list, float[]>()
    let at (point: float list) : float[] =
        outputs (fun name ->
            match ranges |> List.tryFindIndex (fun range -> range.Name = name) with
            | Some k -> valueAt ranges[k] point[k]
            | None -> Require.fail "ranges" $"has no {name}. Add a range for it.")
    fun points -> workers.Map(points.Length, (fun k -> known.GetOrAdd(List.ofArray points[k], at)))

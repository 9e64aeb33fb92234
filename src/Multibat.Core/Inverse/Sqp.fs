/// Sequential quadratic programming in a trust region, with damped BFGS updates and an exact penalty (Nocedal and
/// Wright 2006, chapter 18). A point's outputs are the aim, which is minimised, and then margins that must not be
/// negative. Where they cannot all be, the penalty leads to the point that misses them least. MathNet has no method
/// for such constraints.
module internal Multibat.Core.Sqp

open MathNet.Numerics.LinearAlgebra

/// The largest weight of a margin's violation against the aim. Here and below, each output is in units of its spread
/// over the ranges.
let private mostPenalty = 100.0

/// A margin that is violated by no more than this counts as met.
let private slack = 2e-3

/// The search ends when a step is predicted to lower the merit function by less than this.
let private leastGain = 1e-4

/// Where the constraints fix the point, a feasible step that gains less than this multiple of `leastGain` is the last.
/// That spares the gradients at its end.
let private lastStepGains = 3.0

/// The penalty is kept at this multiple of the largest Lagrange multiplier. It is exact only above that multiplier.
let private penaltySafety = 1.5

/// The penalty by which the survey chooses the starting point.
let private surveyPenalty = 5.0

/// An output is taken as constant if its spread is at most this share of its size.
let private leastSpread = 0.01

/// A constant output is scaled by this share of its size instead.
let private constantScale = 0.1

/// The limit on the steps of a search, whether accepted or not.
let private mostIterations = 40

/// The limit on the sweeps of Hildreth's method for one quadratic subproblem.
let private mostSweeps = 5000

/// Those sweeps end when no multiplier moves the step by this much, in the unit cube.
let private sweepTolerance = 1e-8

/// The search ends below this trust radius, in the unit cube. A point this near a bound counts as being on it.
let private leastRadius = 1e-3

/// The trust radius grows no further than this.
let private mostRadius = 0.5

/// After an accepted step, the radius grows to this multiple of the step's length.
let private radiusGrowth = 2.0

/// After a rejected step, it shrinks to this share of the step's length.
let private radiusShrinkage = 0.3

/// A step is accepted if it achieves more than this share of its predicted gain.
let private acceptedShare = 0.1

let private vector (values: float[]) : Vector<float> = Vector<float>.Build.DenseOfArray values

/// The sum of the margins' violations.
let private violation (outputs: float[]) : float =
    outputs[1..] |> Array.sumBy (fun margin -> max 0.0 -margin)

/// The ℓ₁ merit function.
let private merit (penalty: float) (outputs: float[]) : float =
    if UnitCube.isSound outputs then
        outputs[0] + penalty * violation outputs
    else
        infinity

let private over (scales: float[]) (outputs: float[]) : float[] = Array.map2 (/) outputs scales

let isFeasible (scales: float[]) (outputs: float[]) : bool =
    UnitCube.isSound outputs
    && over scales outputs |> Seq.skip 1 |> Seq.forall (fun margin -> margin >= -slack)

/// Orders points, the best first: by their aim where they are feasible, and else by their miss.
let rank (scales: float[]) (outputs: float[]) : int * float =
    if isFeasible scales outputs then
        0, merit 1.0 (over scales outputs)
    else
        1, merit mostPenalty (over scales outputs)

/// Looks at a guess and at `count` more points. Gives the most promising one, and each output's spread.
let survey (evaluate: UnitCube.Evaluate) (guess: float[]) (count: int) : float[] * float[] =
    let points =
        Array.append
            [| guess |]
            (Array.init count (fun index -> Array.init guess.Length (fun k -> RangeDesign.halton k (index + 1))))
    match Array.zip points (evaluate points) |> Array.filter (snd >> UnitCube.isSound) with
    | [||] -> guess, [||]
    | found ->
        let spread (values: float[]) : float =
            let width, size = Array.max values - Array.min values, Array.max (Array.map abs values)
            if width > leastSpread * size then width
            elif size > 0.0 then constantScale * size
            else 1.0
        let scales = found |> Array.map snd |> Array.transpose |> Array.map spread
        found |> Array.minBy (snd >> over scales >> merit surveyPenalty) |> fst, scales

/// Minimises g·d + d·H d / 2 with a_i·d + c_i ≥ 0 inside a box, by Hildreth's ascent on the dual. A multiplier is at
/// most the penalty, which makes its row elastic. Gives the step and the multipliers.
let private quadratic
    (hessian: Matrix<float>)
    (rows: Vector<float>[])
    (outputs: float[])
    (box: (float * float)[])
    : Vector<float> * float[] =
    let inverse, axis = hessian.Inverse(), Matrix<float>.Build.DenseIdentity box.Length
    let bounds =
        [| for k in 1 .. rows.Length - 1 -> rows[k], outputs[k], mostPenalty
           for k, (low, high) in Array.indexed box do
               yield! [ axis.Row k, -low, infinity; -axis.Row k, high, infinity ] |]
    let images = bounds |> Array.map (fun (row, _, _) -> inverse * row)
    let multipliers, step = Array.zeroCreate<float> bounds.Length, -(inverse * rows[0])
    let relax (k: int) (row: Vector<float>, offset: float, most: float) : float =
        let change =
            System.Math.Clamp(multipliers[k] - (row * step + offset) / max 1e-30 (row * images[k]), 0.0, most)
            - multipliers[k]
        multipliers[k] <- multipliers[k] + change
        step.Add(change * images[k], step)
        abs change * images[k].InfinityNorm()
    seq { 1..mostSweeps }
    |> Seq.exists (fun _ -> Array.max (Array.mapi relax bounds) < sweepTolerance)
    |> ignore
    step.MapIndexed(fun k value -> System.Math.Clamp(value, fst box[k], snd box[k])), multipliers[.. rows.Length - 2]

/// The BFGS update. Powell's damping, with its usual threshold of 0.2, keeps the matrix positive definite.
let private updated (hessian: Matrix<float>) (step: Vector<float>) (change: Vector<float>) : Matrix<float> =
    let image = hessian * step
    let curvature, seen = step * image, step * change
    let share = if seen >= 0.2 * curvature then 1.0 else 0.8 * curvature / (curvature - seen)
    let damped = share * change + (1.0 - share) * image
    hessian - image.OuterProduct image / curvature + damped.OuterProduct damped / (step * damped)

/// The state of a search. `Central` tells whether the outputs' gradients come from central differences.
type private Iterate =
    { Point: float[]
      Outputs: float[]
      Gradients: Vector<float>[]
      Hessian: Matrix<float>
      Radius: float
      Penalty: float
      Central: bool }

/// The trust region around a point, as bounds on a step that also keep it within the unit cube.
let private trustRegion (iterate: Iterate) : (float * float)[] =
    iterate.Point
    |> Array.map (fun share -> max -iterate.Radius -share, min iterate.Radius (1.0 - share))

/// Whether the active margins and bounds are too few to fix the point.
let private hasFreeDirection (point: float[]) (multipliers: float[]) : bool =
    let margins = multipliers |> Array.filter (fun multiplier -> multiplier > 0.0)
    let bounds = point |> Array.filter (fun share -> min share (1.0 - share) < leastRadius)
    margins.Length + bounds.Length < point.Length

/// The best point found from `start`, with `radius` as the first trust radius. `steps` are those of the finite
/// differences, and `scales` the outputs' spreads.
let minimise
    (evaluate: UnitCube.Evaluate)
    (steps: float[], scales: float[])
    (radius: float)
    (start: float[])
    : float[] =
    let scaled = evaluate >> Array.map (over scales)
    let at (point: float[]) : float[] = (scaled [| point |]).[0]
    let gradients (central: bool) (point: float[]) : Vector<float>[] =
        UnitCube.slopes scaled steps central (point, at point) |> Array.transpose |> Array.map vector
    let advance (iterate: Iterate) (step: Vector<float>, multipliers: float[]) (point: float[]) : Iterate =
        let rows = gradients iterate.Central point
        let lagrangian (own: Vector<float>[]) : Vector<float> =
            Array.fold2 (fun sum (weight: float) (row: Vector<float>) -> sum - weight * row) own[0] multipliers own[1..]
        { iterate with
            Point = point
            Outputs = at point
            Gradients = rows
            // A short step's change of gradient is mostly noise.
            Hessian =
                if step.InfinityNorm() < Array.min steps then
                    iterate.Hessian
                else
                    updated iterate.Hessian step (lagrangian rows - lagrangian iterate.Gradients)
            Radius = max iterate.Radius (min mostRadius (radiusGrowth * step.InfinityNorm())) }
    let rec search (left: int) (before: Iterate) : float[] =
        let box = trustRegion before
        let step, multipliers = quadratic before.Hessian before.Gradients before.Outputs box
        let iterate =
            { before with
                Penalty = min mostPenalty (max before.Penalty (penaltySafety * Array.fold max 0.0 multipliers)) }
        let linear = Array.map2 (fun value (row: Vector<float>) -> value + row * step) iterate.Outputs iterate.Gradients
        let gain = merit iterate.Penalty iterate.Outputs - merit iterate.Penalty linear
        let reach (move: Vector<float>) : float[] =
            (vector iterate.Point + move).ToArray() |> Array.map UnitCube.clamp
        let gains (move: Vector<float>) : bool =
            merit iterate.Penalty iterate.Outputs - merit iterate.Penalty (at (reach move)) > acceptedShare * gain
        // The second-order correction: the same subproblem, with each margin shifted by the error of its linearisation
        // at the rejected step.
        let corrected () : Vector<float> option =
            let found = at (reach step)
            if UnitCube.isSound found && violation found > violation linear then
                let shifted = Array.map3 (fun now line value -> now + value - line) iterate.Outputs linear found
                Some(fst (quadratic iterate.Hessian iterate.Gradients shifted box)) |> Option.filter gains
            else
                None
        let isFree = hasFreeDirection iterate.Point multipliers
        let isStuck = gain < leastGain || iterate.Radius < leastRadius
        // Where the bounds leave a direction free, the bias of one-sided differences would move the optimum.
        if isStuck && isFree && not iterate.Central then
            search
                left
                { iterate with
                    Central = true
                    Radius = radius
                    Gradients = gradients true iterate.Point }
        elif left = 0 || isStuck then
            iterate.Point
        else
            match (if gains step then Some step else corrected ()) with
            | Some move when not isFree && gain < lastStepGains * leastGain && violation (at (reach move)) < slack ->
                reach move
            | Some move -> search (left - 1) (advance iterate (move, multipliers) (reach move))
            | None -> search (left - 1) { iterate with Radius = radiusShrinkage * step.InfinityNorm() }
    if UnitCube.isSound (at start) then
        search
            mostIterations
            { Point = start
              Outputs = at start
              Gradients = gradients false start
              Hessian = Matrix<float>.Build.DenseIdentity start.Length
              Radius = radius
              Penalty = 1.0
              Central = false }
    else
        start

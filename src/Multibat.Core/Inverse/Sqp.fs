/// Sequential quadratic programming in a trust region, with damped BFGS updates and an exact penalty (Nocedal and
/// Wright 2006, chapter 18). A point's outputs are the aim, which is minimised, and then margins that must not be
/// negative. Where they cannot all be, the penalty leads to the point that misses them least. MathNet has no method
/// for such constraints.
module internal Multibat.Core.Sqp

open MathNet.Numerics.LinearAlgebra

/// All of these are in units of each output's spread over the ranges: the most that a margin's miss weighs against the
/// aim, the miss that still counts as met, and the gain for which a step is worth taking.
let private mostPenalty, slack, leastGain = 100.0, 2e-3, 1e-4

let private mostIterations, mostSweeps, leastRadius = 40, 5000, 1e-3

let private vector (values: float[]) : Vector<float> = Vector<float>.Build.DenseOfArray values

let private missed (outputs: float[]) : float =
    outputs[1..] |> Array.sumBy (fun margin -> max 0.0 -margin)

let private merit (penalty: float) (outputs: float[]) : float =
    if UnitCube.isSound outputs then
        outputs[0] + penalty * missed outputs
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
            if width > 0.01 * size then width
            elif size > 0.0 then 0.1 * size
            else 1.0
        let scales = found |> Array.map snd |> Array.transpose |> Array.map spread
        found |> Array.minBy (snd >> over scales >> merit 5.0) |> fst, scales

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
    seq { 1..mostSweeps } |> Seq.exists (fun _ -> Array.max (Array.mapi relax bounds) < 1e-8) |> ignore
    step.MapIndexed(fun k value -> System.Math.Clamp(value, fst box[k], snd box[k])), multipliers[.. rows.Length - 2]

/// Powell's damping keeps the matrix positive definite.
let private updated (hessian: Matrix<float>) (step: Vector<float>) (change: Vector<float>) : Matrix<float> =
    let image = hessian * step
    let curvature, seen = step * image, step * change
    let share = if seen >= 0.2 * curvature then 1.0 else 0.8 * curvature / (curvature - seen)
    let damped = share * change + (1.0 - share) * image
    hessian - image.OuterProduct image / curvature + damped.OuterProduct damped / (step * damped)

/// Where a search stands. `Rows` are the outputs' gradients there.
type private Stand =
    { Point: float[]
      Outputs: float[]
      Rows: Vector<float>[]
      Hessian: Matrix<float>
      Radius: float
      Penalty: float
      Central: bool }

/// The best point that steps of at first `radius` lead to from `start`.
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
    let advance (stand: Stand) (step: Vector<float>, multipliers: float[]) (point: float[]) : Stand =
        let rows = gradients stand.Central point
        let lagrangian (own: Vector<float>[]) : Vector<float> =
            Array.fold2 (fun sum (weight: float) (row: Vector<float>) -> sum - weight * row) own[0] multipliers own[1..]
        { stand with
            Point = point
            Outputs = at point
            Rows = rows
            // A short step's change of gradient is mostly noise.
            Hessian =
                if step.InfinityNorm() < Array.min steps then
                    stand.Hessian
                else
                    updated stand.Hessian step (lagrangian rows - lagrangian stand.Rows)
            Radius = max stand.Radius (min 0.5 (2.0 * step.InfinityNorm())) }
    let rec search (left: int) (before: Stand) : float[] =
        let box = before.Point |> Array.map (fun share -> max -before.Radius -share, min before.Radius (1.0 - share))
        let step, multipliers = quadratic before.Hessian before.Rows before.Outputs box
        let stand =
            { before with
                Penalty = min mostPenalty (max before.Penalty (1.5 * Array.fold max 0.0 multipliers)) }
        let linear = Array.map2 (fun value (row: Vector<float>) -> value + row * step) stand.Outputs stand.Rows
        let gain = merit stand.Penalty stand.Outputs - merit stand.Penalty linear
        let reach (move: Vector<float>) : float[] =
            (vector stand.Point + move).ToArray() |> Array.map UnitCube.clamp
        let gains (move: Vector<float>) : bool =
            merit stand.Penalty stand.Outputs - merit stand.Penalty (at (reach move)) > 0.1 * gain
        // The second-order correction: the same problem, with what the margins' curvature has taken.
        let corrected () : Vector<float> option =
            let found = at (reach step)
            if UnitCube.isSound found && missed found > missed linear then
                let shifted = Array.map3 (fun now line value -> now + value - line) stand.Outputs linear found
                Some(fst (quadratic stand.Hessian stand.Rows shifted box)) |> Option.filter gains
            else
                None
        let held =
            (multipliers |> Array.filter ((<) 0.0)).Length
            + (stand.Point |> Array.filter (fun share -> min share (1.0 - share) < leastRadius)).Length
        let isFree, isStuck = held < start.Length, gain < leastGain || stand.Radius < leastRadius
        // Where the bounds leave a direction free, the bias of one-sided differences would move the optimum.
        if isStuck && isFree && not stand.Central then
            search
                left
                { stand with
                    Central = true
                    Radius = radius
                    Rows = gradients true stand.Point }
        elif left = 0 || isStuck then
            stand.Point
        else
            match (if gains step then Some step else corrected ()) with
            | Some move when not isFree && gain < 3.0 * leastGain && missed (at (reach move)) < slack -> reach move
            | Some move -> search (left - 1) (advance stand (move, multipliers) (reach move))
            | None -> search (left - 1) { stand with Radius = 0.3 * step.InfinityNorm() }
    if UnitCube.isSound (at start) then
        search
            mostIterations
            { Point = start
              Outputs = at start
              Rows = gradients false start
              Hessian = Matrix<float>.Build.DenseIdentity start.Length
              Radius = radius
              Penalty = 1.0
              Central = false }
    else
        start

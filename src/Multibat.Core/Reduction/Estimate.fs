namespace Multibat.Core

open System
open System.Threading.Tasks

/// The hierarchical error estimate: a larger model takes the same steps, and the two are compared in the paper's
/// norm. φ of the electrolyte is linearised about the initial concentration for this. Given a second thread, the
/// larger model follows there, a few steps behind.
[<Sealed>]
type internal Estimate
    (team: Team, answering: Online, larger: Online, blocks: Block[], grams: float[][][], chemistry: Chemistry) =
    let small, large = answering.Equations, larger.Equations
    let salt = blocks |> Array.findIndex (fun block -> block.Field = Field.Salt)
    let past = [| larger.Initial(); larger.Initial() |]
    let history = larger.Initial()
    let vectors = grams |> Array.map (fun gram -> Dense.vector gram.Length)
    let product = Dense.vector (grams |> Array.map _.Length |> Array.max)
    let mutable spare = larger.Initial()
    let gap = larger.Initial()
    let mutable diverged = false

    /// The largest squared norms so far: of the difference in c and in φ, then of c and of φ.
    let peaks = Array.zeroCreate<float> 4

    /// target += factor · (a state of the answering model).
    let addEmbedded (factor: float) (source: State) (target: State) : unit =
        for k in 0 .. blocks.Length - 1 do
            let struct (from, first), struct (onto, start) = small.Locate(source, k), large.Locate(target, k)
            for j in 0 .. small.Starts[k + 1] - small.Starts[k] - 1 do
                onto[start + j] <- onto[start + j] + factor * from[first + j]
        Dense.addScaled factor source.Amounts target.Amounts

    let measure (state: State) (reference: float) (at: int) : unit =
        let squares = [| Dense.dot state.Amounts state.Amounts; 0.0 |]
        for k in 0 .. blocks.Length - 1 do
            let struct (source, first) = large.Locate(state, k)
            let vector, size = vectors[k], blocks[k].Size
            Array.Copy(source, first, vector, 0, size)
            for j in 0 .. grams[k].Length - size - 1 do
                vector[size + j] <-
                    chemistry.Beta / chemistry.Salt * (state.Stored[salt][j] - (if j = 0 then reference else 0.0))
            Array.Clear product
            Dense.addProducts grams[k] vector (0, vector.Length) product 0
            let field = if Regions.isPotential blocks[k].Field then 1 else 0
            squares[field] <- squares[field] + Dense.dot vector product
        for field in 0..1 do
            peaks[at + field] <- Math.Max(peaks[at + field], squares[field])

    let follow (move: Move, state: State) : unit =
        if not diverged then
            let next = spare
            Trail.combine Team.Single move.Weights past history history.Stored.Length
            Trail.combine Team.Single [| 1.0 |] [| gap |] next next.Arrays.Length
            addEmbedded 1.0 state next
            // Only the answering model's history is known to hold no negative amount.
            let amounts = history.Amounts
            Simd.over 0 amounts.Length (fun k ->
                Simd.store amounts k (Numerics.Vector.MaxNative(Simd.load amounts k, Numerics.Vector<float>.Zero)))
            let fromLastStep () : bool =
                Trail.combine Team.Single [| 1.0 |] past next next.Arrays.Length
                larger.Solve(history, move, next)
            diverged <- not (larger.Solve(history, move, next) || fromLastStep ())
            spare <- past[1]
            past[1] <- past[0]
            past[0] <- next
            Trail.combine Team.Single [| 1.0 |] past gap gap.Arrays.Length
            addEmbedded -1.0 state gap
            measure gap 0.0 0
            measure next chemistry.Salt 2

    let waiting = ResizeArray<Move * State>()
    let mutable following = Task.CompletedTask

    /// Waits for the steps that are under way, and gives those that are not.
    let catchUp () : (Move * State)[] =
        following.GetAwaiter().GetResult()
        let steps = waiting.ToArray()
        waiting.Clear()
        steps

    do
        gap.Arrays |> Array.iter Array.Clear
        measure past[0] chemistry.Salt 2
        peaks[3] <- 0.0

    /// Takes the step that the answering model took to `state`.
    member _.Follow(move: Move, state: State) : unit =
        if team.Threads = 1 then
            follow (move, state)
        else
            waiting.Add((move, state.Copy Team.Single))
            // Enough steps to be worth waking a thread for, and few enough to bound the memory.
            if waiting.Count >= 256 || (waiting.Count >= 8 && following.IsCompleted) then
                let steps = catchUp ()
                following <- Task.Run(fun () -> Array.iter follow steps)

    /// The relative difference so far; None if the larger model diverged.
    member _.Difference: FieldErrors option =
        Array.iter follow (catchUp ())
        let ratio (field: int) : float =
            if peaks[2 + field] > 0.0 then sqrt (peaks[field] / peaks[2 + field]) else 0.0
        if diverged then None else Some { Concentration = ratio 0; Potential = ratio 1 }

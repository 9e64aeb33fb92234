namespace Multibat.Core

open System
open System.Threading.Tasks

/// A step of the primary model.
type internal Taken = { Step: TimeStep; State: State; Chemistry: Chemistry; Seen: Observation }

/// Maps a site state of the primary model (`From`) to one of the enriched model (`Onto`), which holds the given share
/// of it. `Weight` is the weight of its square in the norm.
[<Struct>]
type private Part = { From: int; Onto: int; Share: float; Weight: float }

/// The hierarchical error estimate: an enriched model takes the same steps as the primary one, and the two are compared
/// in the paper's norm, in their voltage and in their onset of plating. For the norm, the electrolyte's φ is linearised
/// about the initial concentration. If there is a second thread, the enriched model runs on it, a few steps behind.
[<Sealed>]
type internal Estimate(workers: Workers, primary: Online, enriched: Online, trained: Trained, rating: Rating) =
    /// The fewest waiting steps that are worth waking a thread for.
    static let leastBatch = 8

    /// With this many waiting steps, the primary model waits for the enriched one. That bounds the memory.
    static let mostWaiting = 256

    static let parentNodes = Memo<unit, Collections.Generic.IDictionary<int, int>>()

    let small, large, blocks, grams = primary.Equations, enriched.Equations, trained.Enriched.Blocks, trained.Grams
    let chemistry, outputs = small.Chemistry, OutputGap rating

    /// The enriched model's groups of plated voxels are parts of the primary model's. This maps their states.
    let shared: Part[] =
        let parents =
            parentNodes.Get(
                trained,
                (),
                fun () ->
                    dict
                        [ for KeyValue(first, nodes) in trained.Primary.Members do
                              for node in nodes -> node, first ]
            )
        let plated (surface: Interface) : Holding list =
            [ for kernel in surface.Kernels do
                  if kernel.Patch.Surface = Surface.Plated then
                      yield! kernel.Holdings ]
        [| for few, many in List.zip (plated small.Surface) (plated large.Surface) do
               let nodes = few.Sites |> Array.map (Array.get small.Surface.Sites.Solid)
               for k, site in Array.indexed many.Sites ->
                   let own = large.Surface.Sites.All[site]
                   let parent =
                       Array.BinarySearch(
                           nodes,
                           (if parents.ContainsKey own.Solid then parents[own.Solid] else own.Solid)
                       )
                   { From = few.First + parent
                     Onto = many.First + k
                     Share = float own.Volume / float small.Surface.Sites.All[few.Sites[parent]].Volume
                     Weight = if many.Film = Film.Plated then 1.0 / float own.Volume else 0.0 } |]

    let salt = blocks |> Array.findIndex (fun block -> block.Field = Field.Salt)
    let past = [| enriched.Initial(); enriched.Initial() |]
    let history = enriched.Initial()
    let vectors = grams |> Array.map (fun gram -> Dense.vector gram.Length)
    let product = Dense.vector (grams |> Array.map _.Length |> Array.max)
    let mutable spare = enriched.Initial()
    let gap = enriched.Initial()
    let mutable diverged = false

    /// The largest squared norms so far: of the difference in c and in φ, then of c and of φ.
    let peaks = Array.zeroCreate<float> 4

    /// target += factor · (a state of the primary model).
    let addEmbedded (factor: float) (source: State) (target: State) : unit =
        for k in 0 .. blocks.Length - 1 do
            let struct (from, first), struct (onto, start) = small.Locate(source, k), large.Locate(target, k)
            for j in 0 .. small.Starts[k + 1] - small.Starts[k] - 1 do
                onto[start + j] <- onto[start + j] + factor * from[first + j]
        let from, onto = source.SiteStates, target.SiteStates
        for part in shared do
            onto[part.Onto] <- onto[part.Onto] + factor * part.Share * from[part.From]

    /// Takes the squared norms of a state's c and φ into `peaks`, from the index `at`. The salt is linearised about
    /// `reference`.
    let measure (state: State) (reference: float) (at: int) : unit =
        let amounts = state.SiteStates
        let mutable plated = 0.0
        for part in shared do
            plated <- plated + part.Weight * amounts[part.Onto] * amounts[part.Onto]
        let squares = [| plated; 0.0 |]
        for k in 0 .. blocks.Length - 1 do
            let struct (source, first) = large.Locate(state, k)
            let vector, size = vectors[k], blocks[k].Size
            Array.Copy(source, first, vector, 0, size)
            for j in 0 .. grams[k].Length - size - 1 do
                vector[size + j] <-
                    chemistry.Beta / chemistry.InitialSaltConcentration
                    * (state.Differential[salt][j] - (if j = 0 then reference else 0.0))
            Array.Clear product
            Dense.addProducts grams[k] vector (0, vector.Length) product 0
            let field = if Sources.isPotential blocks[k].Field then 1 else 0
            squares[field] <- squares[field] + Dense.dot vector product
        for field in 0..1 do
            peaks[at + field] <- Math.Max(peaks[at + field], squares[field])

    /// Takes a step of the primary model with the enriched one. Its guess is the primary model's solution plus their
    /// last difference.
    let follow ({ Step = step; State = state } as taken: Taken) : unit =
        if not diverged then
            if taken.Chemistry.Temperature <> large.Chemistry.Temperature then
                large.SetTemperature taken.Chemistry
            let next = spare
            Bdf.combine Workers.Single step.Weights past history history.Differential.Length
            Bdf.combine Workers.Single [| 1.0 |] [| gap |] next next.Arrays.Length
            addEmbedded 1.0 state next
            // Only the primary model's history is known to hold no negative amount.
            let amounts = history.SiteStates
            for kernel in large.Surface.Kernels |> Array.filter _.Reacts do
                Simd.over kernel.FirstState (kernel.FirstState + kernel.StateCount) (fun k ->
                    Simd.store amounts k (Numerics.Vector.MaxNative(Simd.load amounts k, Numerics.Vector<float>.Zero)))
            let fromLastStep () : bool =
                Bdf.combine Workers.Single [| 1.0 |] past next next.Arrays.Length
                enriched.Solve(history, step, next)
            diverged <- not (enriched.Solve(history, step, next) || fromLastStep ())
            if not diverged then
                let lowest = (Observe.extremes large.Chemistry large.Surface).MinOverpotential
                outputs.Add(taken.Seen, large.Potential next, large.Surface.CurrentDensity, lowest)
            spare <- past[1]
            past[1] <- past[0]
            past[0] <- next
            Bdf.combine Workers.Single [| 1.0 |] past gap gap.Arrays.Length
            addEmbedded -1.0 state gap
            measure gap 0.0 0
            measure next chemistry.InitialSaltConcentration 2

    let waiting = ResizeArray<Taken>()
    let mutable following = Task.CompletedTask

    /// Waits for the steps that the other thread is working on, and returns those that have not been started.
    let catchUp () : Taken[] =
        following.GetAwaiter().GetResult()
        let steps = waiting.ToArray()
        waiting.Clear()
        steps

    do
        gap.Arrays |> Array.iter Array.Clear
        measure past[0] chemistry.InitialSaltConcentration 2
        peaks[3] <- 0.0

    member _.Follow(taken: Taken) : unit =
        if workers.Threads = 1 then
            follow taken
        else
            waiting.Add { taken with State = taken.State.Copy Workers.Single }
            if waiting.Count >= mostWaiting || (waiting.Count >= leastBatch && following.IsCompleted) then
                let steps = catchUp ()
                following <- Task.Run(fun () -> Array.iter follow steps)

    /// The differences so far; None if the enriched model diverged.
    member _.Difference: (FieldErrors * OutputErrors) option =
        Array.iter follow (catchUp ())
        let ratio (field: int) : float =
            if peaks[2 + field] > 0.0 then sqrt (peaks[field] / peaks[2 + field]) else 0.0
        if diverged then
            None
        else
            Some({ Concentration = ratio 0; Potential = ratio 1 }, outputs.Errors)

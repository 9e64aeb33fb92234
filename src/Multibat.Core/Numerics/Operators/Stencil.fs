namespace Multibat.Core

open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// A seven-point Laplacian, (L x)_i = Σ_j w_ij (x_i − x_j). Fluxes are formed from differences, so that L maps a
/// constant to exactly zero however far the weights range.
type internal Stencil =
    {
        Lattice: Lattice
        /// At axis · Size + slot, the weight between a slot and its upper neighbour on that axis. Those of the
        /// off-stencil edges follow. A negative one is no edge: it belongs to `Couplings`, and only the multigrid reads
        /// it.
        Weights: float32[]
        OffStencilEdges: OffStencilEdges
    }

module internal Stencil =

    let inline private ofEdges (weights: Vector<float32>) : Vector<float32> =
        Vector.MaxNative(weights, Vector<float32>.Zero)

    /// Weight 1 between neighbouring voxels of the same kind, unless that is 0, and weight 0 elsewhere.
    let connect (workers: Workers) (lattice: Lattice, offStencil: OffStencilEdges) (kinds: byte[]) : Stencil =
        let size, slots, edges = lattice.Size, lattice.Slots, offStencil.Edges
        let weights = Pages.zerosBy<float32> workers (3 * size + offStencil.Count)
        Loops.each workers offStencil.Count (fun edge ->
            let kind = kinds[lattice.VoxelOf edges.From[edge]]
            if kind <> 0uy && kind = kinds[lattice.VoxelOf edges.To[edge]] then
                weights[3 * size + edge] <- 1.0f)
        workers.Each(
            lattice.Shape.Z,
            fun z ->
                Grid.forFacesOfSlice lattice.Shape z (fun a b axis ->
                    if kinds[a] <> 0uy && kinds[a] = kinds[b] then
                        weights[axis * size + slots[a]] <- 1.0f)
        )
        { Lattice = lattice; Weights = weights; OffStencilEdges = offStencil }

    /// Calls `visit a b place` for the slots of each off-stencil edge, whose weight lies at `place`. It may write to
    /// both.
    let inline private overOffStencil
        (workers: Workers)
        (stencil: Stencil)
        ([<InlineIfLambda>] visit: int -> int -> int -> unit)
        : unit =
        let slab (first: int) (_: int) (last: int) : unit =
            let from, onto, offset =
                stencil.OffStencilEdges.Edges.From, stencil.OffStencilEdges.Edges.To, 3 * stencil.Lattice.Size
            for edge in first .. last - 1 do
                visit (at from edge) (at onto edge) (offset + edge)
        stencil.OffStencilEdges.Slabs(workers, false, slab)

    /// Adds a flux from a to b to the divergence y.
    let inline private pass (y: 'T[]) (a: int) (b: int) (flux: 'T) : unit =
        put y a (at y a + flux)
        put y b (at y b - flux)

    /// Calls `visit a b place` for the slots of each edge that has a weight, which lies at `place`.
    let inline forWeights (stencil: Stencil) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
        let size, slots, weights = stencil.Lattice.Size, stencil.Lattice.Slots, stencil.Weights
        Grid.forFaces stencil.Lattice.Shape (fun a b axis ->
            if weights[axis * size + slots[a]] > 0.0f then
                visit slots[a] slots[b] (axis * size + slots[a]))
        for edge in 0 .. stencil.OffStencilEdges.Count - 1 do
            if weights[3 * size + edge] > 0.0f then
                visit stencil.OffStencilEdges.Edges.From[edge] stencil.OffStencilEdges.Edges.To[edge] (3 * size + edge)

    /// Calls `visit a b` for the edges that lead up from some slots, and all off-stencil ones.
    let inline forEdgesAbove (stencil: Stencil) (slots: int[]) ([<InlineIfLambda>] visit: int -> int -> unit) : unit =
        let lattice, weights, edges = stencil.Lattice, stencil.Weights, stencil.OffStencilEdges.Edges
        for slot in slots do
            let c = if slot < lattice.Black.First then lattice.Red else lattice.Black
            for axis in 0..2 do
                if weights[axis * lattice.Size + slot] > 0.0f then
                    visit slot (slot + c.Up axis)
        for edge in 0 .. edges.From.Length - 1 do
            if weights[3 * lattice.Size + edge] > 0.0f then
                visit edges.From[edge] edges.To[edge]

    /// The flux out of a vector of slots through their two faces on one axis. Their own weights lead up, to
    /// `others` at `up`; the weights of the slots at `down` lead up to them.
    let inline private flux
        (own: Vector<float32>, weights: byref<float32>)
        (others: byref<float32>, theirWeights: byref<float32>)
        (up: unativeint, down: unativeint)
        (sum: Vector<float32>)
        : Vector<float32> =
        prefetch &weights
        fma32 (ofEdges (Vector.LoadUnsafe &weights)) (own - Vector.LoadUnsafe(&others, up)) sum
        |> fma32 (ofEdges (Vector.LoadUnsafe(&theirWeights, down))) (own - Vector.LoadUnsafe(&others, down))

    /// Sets y to `finish x (L x) factor y`. One loop does both colours, as they read the same weights: with one loop
    /// for each, no memory would be fetched during the second. References in place of indices keep the loop short,
    /// which lets the processor fetch further ahead.
    let inline private overLattice
        (workers: Workers)
        (stencil: Stencil)
        (x: float32[], factors: float32[], y: float32[])
        ([<InlineIfLambda>] finish:
            Vector<float32> -> Vector<float32> -> Vector<float32> -> Vector<float32> -> Vector<float32>)
        : unit =
        let piece (first: int) (last: int) : unit =
            let c, size = stencil.Lattice.Red, stencil.Lattice.Size
            let axis = 4n * nativeint size
            // A red slot's upper neighbour in x is the black slot of the same place, so `black` is the offset between
            // the colours.
            let black, row, plane = unativeint c.UpX, unativeint (c.UpY - c.UpX), unativeint (c.UpZ - c.UpX)
            let xs = &entry size x (c.First + first)
            let ws = &entry size stencil.Weights (c.First + first)
            let fs = &entry size factors (c.First + first)
            let ys = &entry size y (c.First + first)
            let backRow, backPlane, zero = 0un - row, 0un - plane, Vector<float32>.Zero
            let mutable k = 0un
            while k < unativeint (last - first) do
                let xr = &Unsafe.Add(&xs, k)
                let xb = &Unsafe.Add(&xr, black)
                let r, b = Vector.LoadUnsafe &xr, Vector.LoadUnsafe &xb
                prefetch (&Unsafe.Add(&xr, plane))
                prefetch (&Unsafe.Add(&xb, plane))
                let wr = &Unsafe.Add(&ws, k)
                let wb = &Unsafe.Add(&wr, black)
                let ofRed = flux (r, &wr) (&xb, &wb) (0un, 0un - 1un) zero
                let ofBlack = flux (b, &wb) (&xr, &wr) (1un, 0un) zero
                let wr = &Unsafe.AddByteOffset(&wr, axis)
                let wb = &Unsafe.AddByteOffset(&wb, axis)
                let ofRed = flux (r, &wr) (&xb, &wb) (row, backRow - 1un) ofRed
                let ofBlack = flux (b, &wb) (&xr, &wr) (row + 1un, backRow) ofBlack
                let wr = &Unsafe.AddByteOffset(&wr, axis)
                let wb = &Unsafe.AddByteOffset(&wb, axis)
                let ofRed = flux (r, &wr) (&xb, &wb) (plane, backPlane - 1un) ofRed
                let ofBlack = flux (b, &wb) (&xr, &wr) (plane + 1un, backPlane) ofBlack
                let f = &Unsafe.Add(&fs, k)
                let t = &Unsafe.Add(&ys, k)
                prefetch &f
                prefetch &t
                Vector.StoreUnsafe(finish r ofRed (Vector.LoadUnsafe &f) (Vector.LoadUnsafe &t), &t)
                let f = &Unsafe.Add(&f, black)
                let t = &Unsafe.Add(&t, black)
                prefetch &f
                prefetch &t
                Vector.StoreUnsafe(finish b ofBlack (Vector.LoadUnsafe &f) (Vector.LoadUnsafe &t), &t)
                k <- k + unativeint Vector<float32>.Count
        workers.Ranges(stencil.Lattice.Half, Loops.Grain, piece)

    /// The sum of `term weightIndex neighbourSlot` over the six faces of a slot, for the rarer kernels.
    let inline private around (size: int) (c: Colour) (slot: int) ([<InlineIfLambda>] term: int -> int -> ^V) : ^V =
        (term slot (slot + c.UpX) + term (slot + c.DownX) (slot + c.DownX))
        + (term (size + slot) (slot + c.UpY) + term (size + slot + c.DownY) (slot + c.DownY))
        + (term (2 * size + slot) (slot + c.UpZ) + term (2 * size + slot + c.DownZ) (slot + c.DownZ))

    /// Gives each joined pair the weight 1 / (l_ij (r_i + r_j)): two halves in series. `lengths` holds each edge's
    /// length over its area, in the places of the weights; it is empty if all are 1.
    let setResistances (workers: Workers) (stencil: Stencil) (lengths: float32[]) (resistance: float32[]) : unit =
        let size, weights = stencil.Lattice.Size, stencil.Weights
        let edges = stencil.OffStencilEdges.Edges
        Loops.each workers edges.From.Length (fun edge ->
            let place, sum = 3 * size + edge, resistance[edges.From[edge]] + resistance[edges.To[edge]]
            if weights[place] > 0.0f then
                weights[place] <- 1.0f / (if lengths.Length > 0 then lengths[place] * sum else sum))
        let piece (c: Colour) (first: int) (last: int) : unit =
            for axis in 0..2 do
                let up = c.Up axis
                over32 first last (fun slot ->
                    let sum = load32 resistance slot + load32 resistance (slot + up)
                    let series =
                        Vector<float32>.One
                        / (if lengths.Length > 0 then load32 lengths (axis * size + slot) * sum else sum)
                    let before = load32 weights (axis * size + slot)
                    let apart = Vector.LessThanOrEqual(before, Vector<float32>.Zero)
                    store32 weights (axis * size + slot) (Vector.ConditionalSelect(apart, before, series)))
        stencil.Lattice.Sweep(workers, piece)

    /// y = L x + scale · diagonal · x.
    let apply
        (workers: Workers)
        (stencil: Stencil)
        (scale: float32)
        (diagonal: float32[])
        (x: float32[])
        (y: float32[])
        : unit =
        overLattice workers stencil (x, diagonal, y) (fun own flux factor _ -> fma32 (factor * scale) own flux)
        let weights = stencil.Weights
        overOffStencil workers stencil (fun a b place -> pass y a b (at weights place * (at x a - at x b)))

    /// y += mask · L x.
    let addMasked (workers: Workers) (stencil: Stencil) (mask: float32[]) (x: float32[]) (y: float32[]) : unit =
        overLattice workers stencil (x, mask, y) (fun _ flux factor before -> fma32 factor flux before)
        let weights = stencil.Weights
        overOffStencil workers stencil (fun a b place ->
            let flux = at weights place * (at x a - at x b)
            put y a (at y a + at mask a * flux)
            put y b (at y b - at mask b * flux))

    /// y = L x + scale · diagonal · (x − origin), summed in double precision. `origin` is empty for zeros.
    let applyDouble
        (workers: Workers)
        (stencil: Stencil)
        (scale: float, diagonal: float32[], origin: float[])
        (x: float[])
        (y: Sums)
        : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights, x, y, lanes = stencil.Lattice.Size, stencil.Weights, x, y, Vector<float>.Count
            let mutable slot = first
            while slot < last do
                let low, high, factor = load x slot, load x (slot + lanes), load32 diagonal slot
                let mutable lower =
                    Vector.WidenLower factor * scale * (if origin.Length > 0 then low - load origin slot else low)
                let mutable upper =
                    Vector.WidenUpper factor
                    * scale
                    * (if origin.Length > 0 then high - load origin (slot + lanes) else high)
                for axis in 0..2 do
                    let up, down = slot + c.Up axis, slot + c.Down axis
                    let above, below =
                        ofEdges (load32 weights (axis * size + slot)), ofEdges (load32 weights (axis * size + down))
                    lower <-
                        lower
                        + fma
                            (Vector.WidenLower above)
                            (low - load x up)
                            (Vector.WidenLower below * (low - load x down))
                    upper <-
                        upper
                        + fma
                            (Vector.WidenUpper above)
                            (high - load x (up + lanes))
                            (Vector.WidenUpper below * (high - load x (down + lanes)))
                y.Store(slot, lower, upper)
                slot <- slot + 2 * lanes
        stencil.Lattice.Sweep(workers, piece)
        let weights = stencil.Weights
        overOffStencil workers stencil (fun a b place ->
            let flux = float (at weights place) * (at x a - at x b)
            y.Add(a, flux)
            y.Add(b, -flux))

    /// Adds to y the change of L u when the resistances change by `change`: δw_ij = −w_ij² l_ij (δr_i + δr_j).
    let addVariation
        (workers: Workers)
        (stencil: Stencil, lengths: float32[])
        (u: float32[])
        (change: float32[])
        (y: float32[])
        : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over32 first last (fun slot ->
                let own, ownChange = load32 u slot, load32 change slot
                let variation =
                    around size c slot (fun w j ->
                        let weight = ofEdges (load32 weights w)
                        let plain = if lengths.Length > 0 then weight * load32 lengths w else weight
                        (weight * (own - load32 u j)) * (plain * (ownChange + load32 change j)))
                store32 y slot (load32 y slot - variation))
        stencil.Lattice.Sweep(workers, piece)
        let weights = stencil.Weights
        overOffStencil workers stencil (fun a b place ->
            let weight = at weights place
            let plain = if lengths.Length > 0 then weight * at lengths place else weight
            pass y b a ((weight * (at u a - at u b)) * (plain * (at change a + at change b))))

    /// Replaces each d_i by `finish (d_i + Σ_j term w_ij)`.
    let inline private overDiagonal
        (workers: Workers)
        (stencil: Stencil)
        (d: float32[])
        ([<InlineIfLambda>] term: Vector<float32> -> Vector<float32>)
        ([<InlineIfLambda>] finish: Vector<float32> -> Vector<float32>)
        : unit =
        overOffStencil workers stencil (fun a b place ->
            put d a (at d a + at stencil.Weights place)
            put d b (at d b + at stencil.Weights place))
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over32 first last (fun slot ->
                store32 d slot (finish (load32 d slot + around size c slot (fun w _ -> term (load32 weights w)))))
        stencil.Lattice.Sweep(workers, piece)

    /// Sets each d_i to the sum of its edges' weights.
    let findDiagonal (workers: Workers) (stencil: Stencil) (d: float32[]) : unit =
        Loops.clear workers d d.Length
        overDiagonal workers stencil d ofEdges id

    /// Replaces each d_i by 1 / (d_i + Σ_j |w_ij|), or by 0 where that sum is 0.
    let invertDiagonal (workers: Workers) (stencil: Stencil) (d: float32[]) : unit =
        overDiagonal workers stencil d Vector.Abs (fun sum ->
            Vector.ConditionalSelect(Vector.Equals(sum, Vector<float32>.Zero), sum, Vector<float32>.One / sum))

/// The lithium foil of a half cell: the Butler-Volmer law with a constant exchange current, and unlimited lithium.
module internal Multibat.Core.Foil

open System.Numerics

[<Sealed>]
type private FoilKernel(placement: Placement) =
    inherit Kernel(placement)
    let branches = ButlerVolmer placement

    override _.Evaluate(chemistry: Chemistry, first: int, last: int) : unit =
        let exchange = Vector<float>(float chemistry.Lithium.FoilExchangeCurrent)
        branches.SetMetal(chemistry, first, last, (fun _ -> exchange), (fun _ -> Vector<float>.Zero))
        branches.Sum(first, last)

    override _.TotalCurrent(step: Conditions, x: float) : struct (float * float) =
        branches.TotalCurrent(step.Chemistry.LithiumTransfer, x)

    override _.Write(step: Conditions, shift: Shift, block: SiteBlock, target: Currents) : unit =
        let inline whole (_: int) : Vector<float> = Vector<float>.One
        let inline finish (i: int) (current: Vector<float>) (_: Vector<float>) (_: Vector<float>) : unit =
            block.Put(target.Current, i, current)
        branches.Write(step.Chemistry, step.Chemistry.LithiumTransfer, 0.0, shift, block, target, whole, whole, finish)

let reaction: Reaction =
    { Occurs = fun patch -> patch.Surface = Surface.Foil
      Columns = []
      Kernel = fun placement -> FoilKernel placement }

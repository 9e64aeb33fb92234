namespace Multibat.Core

/// Lays a graph whose nodes lie in the cells of a grid on a lattice, so that most of its edges fit a seven-point
/// stencil. The lattice stacks one or more copies of the grid, called sheets, along z, and `sheets` assigns each node
/// to one. In each cell of a sheet, the node of the highest rank takes the cell's place. The others are off-lattice
/// nodes, and are stored after the last sheet.
[<Sealed>]
type internal Embedding(grid: Shape, cells: int[], sheets: byte[], ranks: float[]) =
    let sheetCount = 1 + int (Array.fold max 0uy sheets)
    let plane, inSheets = grid.X * grid.Y, sheetCount * grid.Count

    let nodes, offLattice =
        let largest = Pages.filled inSheets -1
        let home (node: int) : int =
            int sheets[node] * grid.Count + cells[node]
        for node in 0 .. cells.Length - 1 do
            if largest[home node] < 0 || ranks[node] > ranks[largest[home node]] then
                largest[home node] <- node
        let offLattice = Grid.where cells.Length (fun node -> largest[home node] <> node)
        let nodes, room = Array.init cells.Length home, (offLattice.Length + plane - 1) / plane * plane
        offLattice |> Array.iteri (fun k node -> nodes[node] <- inSheets + k)
        nodes, Array.init room (fun k -> if k < offLattice.Length then cells[offLattice[k]] else 0)

    let lattice = Lattice { grid with Z = (inSheets + offLattice.Length) / plane }

    member _.Lattice: Lattice = lattice
    member _.Sheets: int = sheetCount
    /// Each node's number on the lattice.
    member _.Nodes: int[] = nodes
    /// The cell of each of the lattice's last nodes, which are the off-lattice ones.
    member _.OffLatticeCells: int[] = offLattice

    /// The stencil of some edges. Those that join the same two nodes add up.
    member _.Stencil(workers: Workers, edges: Edges, weights: float[]) : Stencil =
        let slots, size, rest = lattice.Slots, lattice.Size, ResizeArray<int>()
        let regular = Pages.zeros<float32>(3 * size)
        for edge in 0 .. weights.Length - 1 do
            let a, b, axis = nodes[edges.From[edge]], nodes[edges.To[edge]], int edges.Axes[edge]
            let lower, upper = min a b, max a b
            let struct (length, stride) = Grid.along grid axis
            if upper < inSheets && upper - lower = stride && lower / stride % length < length - 1 then
                regular[axis * size + slots[lower]] <- regular[axis * size + slots[lower]] + float32 weights[edge]
            else
                rest.Add edge
        let inline pick (value: int -> 'T) : 'T[] =
            Array.init rest.Count (fun k -> value rest[k])
        let others =
            { From = pick (fun edge -> nodes[edges.From[edge]])
              To = pick (fun edge -> nodes[edges.To[edge]])
              Axes = pick (fun edge -> edges.Axes[edge]) }
        let offStencil = OffStencilEdges.Of(workers, lattice, grid, others, offLattice)
        { Lattice = lattice
          Weights = Array.append regular (offStencil.Sources |> Array.map (fun k -> float32 weights[rest[k]]))
          OffStencilEdges = offStencil }

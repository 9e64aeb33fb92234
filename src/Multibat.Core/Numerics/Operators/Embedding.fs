namespace Multibat.Core

/// A graph whose nodes lie in the cells of a grid, laid on a lattice. The node of the highest rank in each cell and
/// sheet takes the cell's place in that sheet, so that most edges are the stencil's own. The others are loose.
[<Sealed>]
type internal Embedding(grid: Shape, cells: int[], sheets: byte[], ranks: float[]) =
    let sheetCount = 1 + int (Array.fold max 0uy sheets)
    let plane, inSheets = grid.X * grid.Y, sheetCount * grid.Count

    let nodes, loose =
        let largest = Pages.filled inSheets -1
        let home (node: int) : int =
            int sheets[node] * grid.Count + cells[node]
        for node in 0 .. cells.Length - 1 do
            if largest[home node] < 0 || ranks[node] > ranks[largest[home node]] then
                largest[home node] <- node
        let loose = Grid.where cells.Length (fun node -> largest[home node] <> node)
        let nodes, room = Array.init cells.Length home, (loose.Length + plane - 1) / plane * plane
        loose |> Array.iteri (fun k node -> nodes[node] <- inSheets + k)
        nodes, Array.init room (fun k -> if k < loose.Length then cells[loose[k]] else 0)

    let lattice = Lattice { grid with Z = (inSheets + loose.Length) / plane }

    member _.Lattice: Lattice = lattice
    member _.Sheets: int = sheetCount
    /// Each node's number on the lattice.
    member _.Nodes: int[] = nodes
    /// The cell of each of the lattice's last nodes, which are the loose ones.
    member _.OffLatticeCells: int[] = loose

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
        let irregular = OffStencilEdges.Of(workers, lattice, grid, others, loose)
        { Lattice = lattice
          Weights = Array.append regular (irregular.Sources |> Array.map (fun k -> float32 weights[rest[k]]))
          OffStencilEdges = irregular }

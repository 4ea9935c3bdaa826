"""Pictures over packet radio: packets that stand alone, of which any will do, in any order."""

"""The Teach page: lessons, and the views that they are made of.

picture, film       what a view shows at one moment, as plain data; a sequence of those
steps, lattice, online, chains      the films, computed in workers from the engine's runs
player, views       the browser's side of a film; a film or the explorer with its controls
lessons             lesson files, read and checked
page, contents, lesson_page         the screens
"""

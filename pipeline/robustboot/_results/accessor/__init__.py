"""``cube.rb``: its methods and their manual. What they do is in the modules beside this folder."""

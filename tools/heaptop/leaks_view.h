// The leak check pauses the process, and so runs only when it is asked for.
#pragma once

// It runs when the view is next shown.
void leaks_view_ask(void);

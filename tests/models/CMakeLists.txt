# The searches run none of the product's code, so sanitized builds would only repeat them.
if(FUSEE_SANITIZE)
  return()
endif()

# fusee_model(MODEL MACRO...): one search. With a BUG_ macro it passes only if Spin finds an error.
function(fusee_model model)
  string(JOIN "." name Spin ${ARGV})
  add_test(NAME ${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh
                                ${CMAKE_CURRENT_SOURCE_DIR}/${model}.pml ${ARGN})
  set_tests_properties(${name} PROPERTIES TIMEOUT 300)
endfunction()

foreach(replicas 1 2 3 4)
  foreach(clients OVERWRITES INSERTS NEIGHBOUR)
    fusee_model(round R=${replicas} ${clients})
  endforeach()
endforeach()
fusee_model(round R=3 OVERWRITES BUG_RULE3_WITHOUT_A_VOTE)
fusee_model(round R=3 OVERWRITES BUG_RULE3_WITHOUT_PRIMARY)
fusee_model(round R=2 INSERTS BUG_NO_FENCE)
fusee_model(round R=2 NEIGHBOUR BUG_WITHDRAWAL_REPEATS_A_WORD)
fusee_model(round R=2 INSERTS BUG_TRUST_EMPTY_BACKUP)
fusee_model(round R=3 NEIGHBOUR BUG_NO_READ_AFTER_REPAIR)

fusee_model(commit)
fusee_model(commit BUG_VALIDATION_BEFORE_INTENTS)
fusee_model(commit BUG_VALIDATION_PASSES_INTENTS)
fusee_model(commit BUG_RECORD_ON_PRIMARY_ONLY)
fusee_model(commit BUG_RECORD_NOT_SPREAD)

fusee_model(repair R=2 FAULTS=3)
fusee_model(repair R=3 FAULTS=3)
fusee_model(repair R=2 FAULTS=1 BUG_NO_JOURNAL)
fusee_model(repair R=2 FAULTS=1 BUG_MARK_ON_ONE_REPLICA)
fusee_model(repair R=2 FAULTS=1 BUG_MEND_TAKES_ALL_BACK)
fusee_model(repair R=3 FAULTS=1 BUG_LOSER_FORGETS_ITS_WORD)

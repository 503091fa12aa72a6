"""Re-ranking by an SVM that is trained on a query's own best and worst hits.

Tu, Lee and Lee, "Improved Spoken Term Detection Using Support Vector Machines with Acoustic and
Context Features from Pseudo-Relevance Feedback".
"""
